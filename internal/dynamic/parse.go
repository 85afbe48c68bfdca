package dynamic

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/internal/textfile"
)

const (
	// MaxTextBytes is the most text that one JSON value may have.
	MaxTextBytes = 256 << 20
	// maxNesting leaves room for the deepest message: a table and a vector at
	// each level, and then structs.
	maxNesting = 4096
)

// Parse reads one JSON value in flatc's dialect. A decimal integer that fits
// comes back as an int64, and any other number as a [Number].
func Parse(text []byte) (any, error) {
	_, v, err := parseAll(text, nil)
	return v, err
}

func parseAll(data []byte, long map[int]*longList) (*parser, any, error) {
	if len(data) > MaxTextBytes {
		return nil, nil, &Error{Message: fmt.Sprintf("the text is longer than the limit of %d bytes", MaxTextBytes)}
	}
	if isWide(data) {
		text, err := textfile.Decode(data)
		if err != nil {
			return nil, nil, err
		}
		data = []byte(text)
	}
	p := &parser{lexer: lexer{buf: bytes.TrimLeft(data, "\uFEFF")}, long: long}
	v := p.value()
	if p.skip() != eof {
		p.unexpected("nothing after the value")
	}
	if p.err != nil {
		return nil, nil, p.err
	}
	return p, v, nil
}

// isWide reports whether text may be UTF-16 or UTF-32. Any other is read in place.
func isWide(text []byte) bool {
	head := text[:min(len(text), 2)]
	return bytes.IndexByte(head, 0) >= 0 || bytes.IndexByte(head, 0xff) >= 0
}

type parser struct {
	lexer
	depth  int
	long   map[int]*longList // by where they start; nil to hold every list as values
	unheld int               // bytes of text in the long lists passed so far
}

func (p *parser) value() any {
	defer func() { p.depth-- }()
	if p.depth++; p.depth > maxNesting {
		p.failf(p.pos, "values nest deeper than the limit of %d", maxNesting)
	}
	switch p.skip() {
	case '{':
		object := Object{}
		p.items('}', func() { object = append(object, Member{p.key(), p.value()}) })
		return object
	case '[':
		return p.list()
	case '"', '\'':
		return p.quoted()
	default:
		return p.bare()
	}
}

// items reads from an opening bracket to its closing one.
func (p *parser) items(closing int, item func()) {
	p.pos++
	for p.skip(); !p.take(closing) && p.err == nil; p.skip() {
		item()
		if p.skip() != closing && !p.take(',') {
			p.unexpected(fmt.Sprintf("',' or '%c'", closing))
		}
	}
}

// key reads a key and its colon.
func (p *parser) key() (key string) {
	switch c := p.skip(); {
	case c == '"' || c == '\'':
		key = p.quoted()
	case isLetter(c):
		key = p.word()
	default:
		p.unexpected("a key or '}'")
	}
	if p.skip(); !p.take(':') {
		p.unexpected("':' after the key")
	}
	return key
}

func (p *parser) bare() any {
	start := p.pos
	word := p.word()
	switch word {
	case "":
		p.unexpected("a value")
		return nil
	case "null":
		return nil
	case "true", "false":
		return word == "true"
	}
	if !strings.Contains(word, ".") {
		// The sign of -0 matters to a float.
		if n, err := strconv.ParseInt(word, 10, 64); err == nil && (n != 0 || word[0] != '-') {
			return n
		}
	}
	switch _, err := parseFloat(word, 64); {
	case !errors.Is(err, strconv.ErrSyntax):
		return Number(word)
	case !isLetter(int(word[0])):
		p.failf(start, "%.40s is not a number", word)
	case p.take('('):
		return p.call(start, word)
	}
	return Name(word)
}

var functions = map[string]func(float64) float64{
	"deg": func(x float64) float64 { return x / math.Pi * 180 },
	"rad": func(x float64) float64 { return x * math.Pi / 180 },
	"sin": math.Sin, "cos": math.Cos, "tan": math.Tan, "asin": math.Asin, "acos": math.Acos, "atan": math.Atan,
}

func (p *parser) call(start int, name string) any {
	function := functions[name]
	if function == nil {
		p.failf(start, "unknown function %.40s; there are deg, rad, sin, cos, tan, asin, acos and atan", name)
		return nil
	}
	x, err := toFloat(p.value(), 64)
	if err != nil {
		p.failf(start, "%s takes a number", name)
	}
	if p.skip(); !p.take(')') {
		p.unexpected("')'")
	}
	return function(x)
}

// locate gives an error from encoding the value in p.buf its line and column.
// Reading the text again spares every value in the tree a position.
func (p *parser) locate(err error) error {
	if e, ok := errors.AsType[*Error](err); ok {
		return p.placeOf(e)
	}
	return err
}

func (p *parser) placeOf(e *Error) *Error {
	again := parser{lexer: lexer{buf: p.buf}, long: p.long}
	again.skip()
	offset := again.pos
	for _, s := range e.steps {
		found, ok := again.enter(s)
		if !ok {
			break
		}
		offset = found
	}
	return p.place(e, offset)
}

// enter moves to the value that s leads to, and returns where it or its key starts.
func (p *parser) enter(s step) (offset int, ok bool) {
	p.skip()
	inObject := p.take('{')
	if !inObject && !p.take('[') {
		return 0, false
	}
	for i := 0; ; i++ {
		if c := p.skip(); c == '}' || c == ']' || c == eof {
			return 0, false
		}
		if offset = p.pos; inObject && p.key() == s.key || !inObject && i == s.index {
			return offset, true
		}
		p.value()
		p.skip()
		p.take(',')
	}
}

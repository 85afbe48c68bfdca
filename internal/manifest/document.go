package manifest

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sort"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

const (
	maxProblems   = 50
	backslashHint = "in double quotes a backslash starts an escape: write paths with forward slashes, or in single quotes"
)

// document is a manifest being read, with the mistakes found so far.
type document struct {
	file, dir string
	problems  []problem
}

type problem struct {
	line int
	text string
}

func (d *document) report(line int, format string, args ...any) {
	d.problems = append(d.problems, problem{line, fmt.Sprintf(format, args...)})
}

func (d *document) err() error {
	slices.SortStableFunc(d.problems, func(a, b problem) int { return cmp.Compare(a.line, b.line) })
	var errs []error
	for i, p := range d.problems {
		if i == maxProblems {
			errs = append(errs, fmt.Errorf("%s: and %d more", d.file, len(d.problems)-i))
			break
		}
		errs = append(errs, fmt.Errorf("%s: %s", Pos{d.file, p.line}, p.text))
	}
	return errors.Join(errs...)
}

// parse returns the top-level table, unless the text is not TOML.
func (d *document) parse(text string) (value, bool) {
	// Bytes of a legacy code page do no harm in comments.
	data := []byte(strings.ToValidUTF8(text, "\uFFFD"))
	root := map[string]any{}
	if err := toml.Unmarshal(data, &root); err != nil {
		line := 1
		if decodeErr, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ = decodeErr.Position()
		}
		message := strings.TrimPrefix(err.Error(), "toml: ")
		if r, ok := oddSpace(lineOf(text, line)); ok && !strings.Contains(message, "already") {
			d.report(line, "this line has the invisible character %U; use a plain space", r)
			return value{}, false
		}
		if strings.HasPrefix(message, "expected keyword") { // The parser took a word for true, false, inf or nan.
			message = "this word is not a value"
		}
		d.report(line, "%s%s", message, syntaxHint(message, lineOf(text, line)))
		return value{}, false
	}
	top, damaged := locate(data)
	if !utf8.ValidString(text) && len(damaged) > 0 {
		d.report(damaged[0], "this text is not UTF-8; save the file as UTF-8")
	}
	return value{doc: d, data: root, place: top}, true
}

func lineOf(text string, n int) string {
	for line := range strings.Lines(text) {
		if n--; n == 0 {
			return line
		}
	}
	return ""
}

// oddSpace finds, before any string or comment, a space of the kind that text from a web page brings.
func oddSpace(line string) (rune, bool) {
	for _, r := range line {
		if strings.ContainsRune(`"'#`, r) {
			break
		}
		if r != ' ' && unicode.In(r, unicode.Zs, unicode.Cf) {
			return r, true
		}
	}
	return 0, false
}

func syntaxHint(message, line string) string {
	_, after, isPair := strings.Cut(line, "=")
	switch {
	case strings.Contains(message, "already"):
		return ""
	case strings.Contains(line, `\`) && strings.Contains(line, `"`):
		return "; " + backslashHint
	case strings.ContainsAny(line, "“”‘’"):
		return "; use straight quotes, not curly ones"
	case isPair && !strings.ContainsAny(after, `"'[{`):
		return `; text, durations and sizes go in quotes, as in "10s"`
	}
	return ""
}

// place is where a value was written, and where its keys or items were.
type place struct {
	line  int
	keys  map[string]*place
	items []*place
}

// locate finds the line of every value in a valid document, which the decoder does not keep.
// It also returns the lines of keys and strings that hold the replacement character.
func locate(text []byte) (_ *place, damaged []int) {
	l := locator{text: text}
	for i, c := range text {
		if c == '\n' {
			l.breaks = append(l.breaks, i)
		}
	}
	var parser unstable.Parser
	parser.Reset(text)
	root := &place{line: 1}
	table := root
	for parser.NextExpression() {
		node := parser.Expression()
		if node.Kind == unstable.KeyValue {
			l.pair(table, node)
			continue
		}
		var line int
		table, line = l.descend(root, node)
		if node.Kind == unstable.ArrayTable {
			item := &place{line: line}
			table.items = append(table.items, item)
			table = item
		}
	}
	return root, l.damaged
}

type locator struct {
	text            []byte
	breaks, damaged []int
}

func (l *locator) inspect(node *unstable.Node) {
	raw := l.text[node.Raw.Offset:][:node.Raw.Length]
	if (node.Kind == unstable.Key || node.Kind == unstable.String) && bytes.Contains(raw, []byte("\uFFFD")) {
		l.damaged = append(l.damaged, l.line(node))
	}
}

func (l *locator) line(node *unstable.Node) int {
	return sort.SearchInts(l.breaks, int(node.Raw.Offset)) + 1
}

// descend follows a dotted key. A list of tables on the way stands for its last one.
func (l *locator) descend(p *place, node *unstable.Node) (_ *place, line int) {
	for parts := node.Key(); parts.Next(); {
		if len(p.items) > 0 {
			p = p.items[len(p.items)-1]
		}
		name := string(parts.Node().Data)
		line = l.line(parts.Node())
		l.inspect(parts.Node())
		if p.keys == nil {
			p.keys = map[string]*place{}
		}
		if p.keys[name] == nil {
			p.keys[name] = &place{line: line}
		}
		p = p.keys[name]
	}
	return p, line
}

func (l *locator) pair(table *place, node *unstable.Node) {
	p, _ := l.descend(table, node)
	l.children(p, node.Value())
}

func (l *locator) children(p *place, node *unstable.Node) {
	l.inspect(node)
	for children := node.Children(); children.Next(); {
		child := children.Node()
		if node.Kind == unstable.InlineTable {
			l.pair(p, child)
			continue
		}
		item := &place{line: max(p.line, l.line(child))}
		p.items = append(p.items, item)
		l.children(item, child)
	}
}

package manifest

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// maxDepth bounds nesting, which the decoder pays for in stack and in quadratic time.
const maxDepth = 128

// form is how a value was written, which decides whether a later line may add to it.
type form int

const (
	unwritten    form = iota
	scalar            // a = 1
	inlineList        // a = [1]
	inlineTable       // a = { b = 1 }
	dottedTable       // a.b = 1
	impliedTable      // [a.b]
	headedTable       // [a]
	headedList        // [[a]]
)

// place is where a value was written, and where its keys or items were.
type place struct {
	line, depth int
	form        form
	raw         string // the text of a scalar
	keys        map[string]*place
	items       []*place
}

// statement is a header or a pair, with the offsets at which to edit it.
type statement struct {
	path            []string // the header's keys, then the pair's
	table           int      // how many of them are the header's
	start, end      int      // of its whole lines
	value, valueEnd int
}

func (s statement) isHeader() bool { return s.table == len(s.path) }

// outline is what the decoder does not tell about a text.
type outline struct {
	root       *place
	statements []statement
	damaged    int // the first line of a key or string with the replacement character

	// At most one of these is set: where the line finder stopped early.
	tooDeep   int
	malformed int
	redefined problem // The decoder lets some of these pass, and drops a value.
}

// locate finds the line of every key and item. It takes any text, and leaves
// scalars and the wording of syntax errors to the decoder.
func locate(text string) outline {
	f := finder{rest: text, line: 1}
	f.root = &place{line: 1, form: headedTable}
	var header []string
	at := func() int { return len(text) - len(f.rest) }
	for table := f.root; f.skipLines(); {
		s := statement{start: strings.LastIndexByte(text[:at()], '\n') + 1}
		if f.take("[") {
			table, header = f.header()
			s.path = header
		} else {
			p, parts := f.pairKey(table)
			s.path, s.value = slices.Concat(header, parts), at()
			f.value(p)
		}
		s.table, s.valueEnd = len(header), at()
		_, next, _ := strings.Cut(f.rest, "\n")
		s.end = len(text) - len(next)
		if len(s.path) <= maxDepth {
			f.statements = append(f.statements, s)
		}
		f.skipBlanks()
		if f.rest != "" && !strings.ContainsAny(f.rest[:1], "#\r\n") {
			f.giveUp()
		}
	}
	return f.outline
}

// finder stops by dropping the rest of its text, which ends every loop.
type finder struct {
	outline
	rest    string
	line    int
	stopped bool
}

// stop reports whether this is the first reason to stop.
func (f *finder) stop() bool {
	first := !f.stopped
	f.rest, f.stopped = "", true
	return first
}

func (f *finder) giveUp() {
	if f.stop() {
		f.malformed = f.line
	}
}

func (f *finder) refuse(format, name string) {
	if f.stop() {
		f.redefined = problem{f.line, fmt.Sprintf(format, displayKey(name))}
	}
}

func (f *finder) advance(n int) string {
	text := f.rest[:n]
	f.rest = f.rest[n:]
	f.line += strings.Count(text, "\n")
	return text
}

func (f *finder) take(prefix string) (ok bool) {
	f.rest, ok = strings.CutPrefix(f.rest, prefix)
	return ok
}

func (f *finder) expect(prefix string) {
	if !f.take(prefix) {
		f.giveUp()
	}
}

func (f *finder) skipBlanks() { f.rest = strings.TrimLeft(f.rest, " \t") }

// skipLines passes blanks, line ends and comments, and reports whether text is left.
func (f *finder) skipLines() bool {
	for {
		f.advance(len(f.rest) - len(strings.TrimLeft(f.rest, " \t\r\n")))
		if !f.take("#") {
			return f.rest != ""
		}
		comment, _, _ := strings.Cut(f.rest, "\n")
		f.advance(len(comment))
	}
}

const oneLineString = `"(?:[^"\\\n]|\\.)*"|'[^'\n]*'`

var (
	keyToken = regexp.MustCompile(`^(?:[\w-]+|` + oneLineString + `)`)
	// Only a date and its time have a space between them.
	scalarToken = regexp.MustCompile(`^(?:"""(?:[^\\]|\\(?s:.))*?"{3,5}|'''(?s:.)*?'{3,5}|` + oneLineString + `|[\w+.:-]+(?: \d\d:[\w+.:-]+)?)`)
)

func (f *finder) token(pattern *regexp.Regexp) string {
	text := pattern.FindString(f.rest)
	if text == "" {
		f.giveUp()
	}
	if f.damaged == 0 && strings.Contains(text, "\uFFFD") {
		f.damaged = f.line
	}
	return f.advance(len(text))
}

// key reads the parts of a dotted key, and the mark that ends it.
func (f *finder) key(end string) (parts []string) {
	for more := true; more; more = f.take(".") {
		f.skipBlanks()
		part := f.token(keyToken)
		if strings.ContainsAny(part, `"'`) {
			part, _ = decodeScalar(part).(string)
		}
		parts = append(parts, part)
		f.skipBlanks()
	}
	f.expect(end)
	return parts
}

func (f *finder) below(parent *place) *place {
	if parent.depth == maxDepth && f.stop() {
		f.tooDeep = f.line
	}
	return &place{line: f.line, depth: parent.depth + 1}
}

// child returns the place of a key, which gets the given form if it is new.
func (f *finder) child(table *place, name string, ifNew form) *place {
	if table.keys == nil {
		table.keys = map[string]*place{}
	}
	if table.keys[name] == nil {
		table.keys[name] = f.below(table)
		table.keys[name].form = ifNew
	}
	return table.keys[name]
}

func (f *finder) item(list *place) *place {
	item := f.below(list)
	list.items = append(list.items, item)
	return item
}

// header reads [a.b] or [[a.b]] from its second character, and returns the table that it opens, and its keys.
func (f *finder) header() (*place, []string) {
	end := "]"
	if f.take("[") {
		end = "]]"
	}
	parts := f.key(end)
	p, last := f.root, parts[len(parts)-1]
	for _, name := range parts[:len(parts)-1] {
		switch p = f.child(p, name, impliedTable); p.form {
		case headedList:
			p = p.items[len(p.items)-1]
		case scalar, inlineList, inlineTable:
			f.refuse("key %s already exists as a value", name)
		}
	}
	switch p = f.child(p, last, unwritten); {
	case end == "]]" && (p.form == unwritten || p.form == headedList):
		p.form = headedList
		p = f.item(p)
	case end == "]" && (p.form == unwritten || p.form == impliedTable):
	case p.form == headedTable && end == "]":
		f.refuse("table %s already exists", last)
	default:
		f.refuse("key %s is already defined", last)
		return p, parts
	}
	p.form = headedTable
	return p, parts
}

// pairKey reads a pair up to its value, and returns the place of that.
func (f *finder) pairKey(p *place) (*place, []string) {
	parts := f.key("=")
	for i, name := range parts {
		want := dottedTable
		if i == len(parts)-1 {
			want = unwritten
		}
		if p = f.child(p, name, want); p.form != want {
			f.refuse("key %s is already defined", name)
		}
	}
	f.skipBlanks()
	return p, parts
}

func (f *finder) value(p *place) {
	switch {
	case f.take("["):
		p.form = inlineList
		f.sequence("]", func() { f.value(f.item(p)) })
	case f.take("{"):
		p.form = inlineTable
		f.sequence("}", func() {
			inner, _ := f.pairKey(p)
			f.value(inner)
		})
	default:
		p.form, p.raw = scalar, f.token(scalarToken)
	}
}

func (f *finder) sequence(end string, element func()) {
	for f.skipLines() && !strings.HasPrefix(f.rest, end) {
		element()
		if f.skipLines(); !f.take(",") {
			break
		}
	}
	f.expect(end)
}

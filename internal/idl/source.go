package idl

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Source is one file of a schema.
type Source struct {
	Path string

	text     string
	includes []*include
	decls    []any
	lost     []string // names of declarations that could not be parsed
}

// Rewrite returns the file as clean UTF-8, with the same line numbers, and
// with the path in each include replaced by what rename gives for its target.
func (s *Source) Rewrite(rename func(target *Source) string) string {
	var out strings.Builder
	done := 0
	for _, inc := range s.includes {
		out.WriteString(toUTF8(s.text[done:inc.path.offset]))
		out.WriteString(`"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(rename(inc.target)) + `"`)
		done = inc.path.end
	}
	out.WriteString(toUTF8(s.text[done:]))
	return out.String()
}

// toUTF8 reads each line that is not UTF-8 as Windows-1252. Only comments get
// this far with such bytes, so a wrong guess changes no meaning.
func toUTF8(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	var out strings.Builder
	for line := range strings.Lines(text) {
		if utf8.ValidString(line) {
			out.WriteString(line)
			continue
		}
		for i := range len(line) {
			out.WriteRune(charmap.Windows1252.DecodeByte(line[i]))
		}
	}
	return out.String()
}

// docLine cleans the text after ///. It drops characters that would end or
// corrupt a comment in generated code.
func docLine(text string) string {
	text = strings.Map(func(r rune) rune {
		if r != '\t' && unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) || r == '\uFEFF' {
			return -1
		}
		return r
	}, toUTF8(text))
	return strings.TrimRight(strings.TrimPrefix(text, " "), " \t")
}

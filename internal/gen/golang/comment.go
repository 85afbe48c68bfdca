package golang

import (
	"slices"
	"strings"
	"unicode"

	"github.com/pluginart/pluginart/internal/schema"
)

// comment returns text as comment lines, each with its line end. The space after
// the slashes keeps a line from being a directive such as go:generate.
func comment(text string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		out.WriteString("// " + inert(strings.TrimSuffix(line, "\n")) + "\n")
	}
	return out.String()
}

// inert removes from one line of a comment what a Go tool would act on or refuse.
func inert(line string) string {
	line = strings.Map(func(r rune) rune {
		if r == '\t' || unicode.IsGraphic(r) {
			return r
		}
		return ' '
	}, line)
	return strings.ReplaceAll(line, "+build", "+ build") // The old build constraint allows a space.
}

// docOf returns a declaration's doc comment without the space after each ///.
func docOf(d *schema.Decl) string {
	return strings.TrimSpace(strings.ReplaceAll(d.Doc, "\n ", "\n"))
}

// paragraphs joins the texts that are not empty.
func paragraphs(texts ...string) string {
	return strings.Join(slices.DeleteFunc(texts, func(s string) bool { return s == "" }), "\n\n")
}

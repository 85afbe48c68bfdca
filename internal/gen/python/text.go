package python

import (
	"slices"
	"strconv"
	"strings"
)

const literalWidth = 100

// quote returns a string literal. Python reads each of Go's escapes, and the
// same way as long as the text is valid UTF-8.
func quote(text string) string { return strconv.Quote(strings.ToValidUTF8(text, "\uFFFD")) }

// docstring returns text as a docstring on a new line, or nothing for no text.
func docstring(indent int, text string) string {
	if text = strings.TrimSpace(text); text == "" {
		return ""
	}
	margin := strings.Repeat(" ", indent)
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		quoted := quote(strings.TrimRight(line, " \t"))
		if lines[i] = quoted[1 : len(quoted)-1]; i > 0 && lines[i] != "" {
			lines[i] = margin + lines[i]
		}
	}
	if len(lines) > 1 {
		lines = append(lines, margin)
	}
	return "\n" + margin + `"""` + strings.Join(lines, "\n") + `"""`
}

// literalLines cuts printable ASCII into adjacent string literals.
func literalLines(text string) []string {
	escape := strings.NewReplacer(`\`, `\\`, `'`, `\'`)
	var lines []string
	for chunk := range slices.Chunk([]byte(text), literalWidth) {
		lines = append(lines, "'"+escape.Replace(string(chunk))+"'")
	}
	return lines
}

package typescript

import (
	"encoding/json"
	"strings"
	"unicode"
)

// quote returns a string literal, which has no line break of any kind.
func quote(text string) string {
	quoted, _ := json.Marshal(text) // A string always encodes.
	return string(quoted)
}

// quoteASCII returns a literal for printable ASCII in which double quotes stay readable.
func quoteASCII(text string) string {
	return "'" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(text) + "'"
}

// inert keeps text from ending a comment, and from being read as a tag such as @ts-expect-error.
var inert = strings.NewReplacer("*/", `*\/`, "@", `\@`)

// docComment returns text as a comment on lines of its own, each after a line break, or nothing for no text.
func docComment(indent int, text string) string {
	text = strings.TrimSpace(strings.Map(func(r rune) rune {
		if r == '\n' || unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text))
	if text == "" {
		return ""
	}
	margin := "\n" + strings.Repeat(" ", indent)
	lines := strings.Split(inert.Replace(text), "\n")
	if len(lines) == 1 {
		return margin + "/** " + lines[0] + " */"
	}
	comment := margin + "/**"
	for _, line := range lines {
		comment += strings.TrimRight(margin+" * "+line, " ")
	}
	return comment + margin + " */"
}

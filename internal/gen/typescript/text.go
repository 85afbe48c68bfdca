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
func docComment(indent int, text string) string { return comment(indent, plain(text)) }

// methodDoc is docComment with the tag that editors and linters look for.
func methodDoc(m Method) string {
	if m.Deprecated {
		return comment(2, strings.TrimSpace(plain(m.Doc)+"\n@deprecated"))
	}
	return docComment(2, m.Doc)
}

func plain(text string) string {
	return inert.Replace(strings.TrimSpace(strings.Map(func(r rune) rune {
		if r == '\n' || unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text)))
}

func comment(indent int, text string) string {
	if text == "" {
		return ""
	}
	margin := "\n" + strings.Repeat(" ", indent)
	lines := strings.Split(text, "\n")
	if len(lines) == 1 {
		return margin + "/** " + lines[0] + " */"
	}
	block := margin + "/**"
	for _, line := range lines {
		block += strings.TrimRight(margin+" * "+line, " ")
	}
	return block + margin + " */"
}

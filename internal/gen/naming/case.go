// Package naming turns the names of a schema into identifiers of another
// language. The results are part of generated code's API, so the rules never change.
package naming

import "strings"

// Words splits a name at underscores, dots and changes of case: "HTTPServer_id2"
// gives HTTP, Server and id2. Digits stay with what precedes them.
func Words(name string) []string {
	var words []string
	for part := range strings.FieldsFuncSeq(name, func(r rune) bool { return r == '_' || r == '.' }) {
		start := 0
		for i := 1; i < len(part); i++ {
			beforeLower := i+1 < len(part) && isLower(part[i+1])
			if isUpper(part[i]) && (isLower(part[i-1]) || beforeLower) {
				words, start = append(words, part[start:i]), i
			}
		}
		words = append(words, part[start:])
	}
	return words
}

// Pascal returns "UserId" for "user_id". Capitals stay as they are.
func Pascal(name string) string { return Join(Words(name), Title) }

// Camel returns "userId" for "user_id" and "httpServer" for "HTTPServer".
func Camel(name string) string {
	pascal := Pascal(name)
	first := Words(pascal)[0]
	return strings.ToLower(first) + pascal[len(first):]
}

// Snake returns "user_id" for "userId".
func Snake(name string) string {
	return strings.ToLower(startWithLetter(strings.Join(Words(name), "_")))
}

// UpperSnake returns "USER_ID" for "userId".
func UpperSnake(name string) string { return strings.ToUpper(Snake(name)) }

// Title returns a word with its first letter in upper case.
func Title(word string) string { return strings.ToUpper(word[:1]) + word[1:] }

// Join runs words together, each as spell gives it. An underscore keeps two
// numbers apart, and an X is put first where no letter would be.
func Join(words []string, spell func(word string) string) string {
	var name string
	for _, word := range words {
		if name != "" && isDigit(name[len(name)-1]) && isDigit(word[0]) {
			name += "_"
		}
		name += spell(word)
	}
	return startWithLetter(name)
}

func startWithLetter(name string) string {
	if name == "" || isDigit(name[0]) {
		return "X" + name
	}
	return name
}

func isLower(c byte) bool { return 'a' <= c && c <= 'z' }
func isUpper(c byte) bool { return 'A' <= c && c <= 'Z' }
func isDigit(c byte) bool { return '0' <= c && c <= '9' }

package idl

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

type tokenKind uint8

const (
	tokenEnd tokenKind = iota
	tokenName
	tokenInt
	tokenFloat
	tokenString
	tokenMark
	tokenInvalid // already reported
)

type token struct {
	place
	end  int
	kind tokenKind
	text string // for a string, its value
	doc  string // the /// lines before it
}

func (t token) String() string {
	switch t.kind {
	case tokenEnd:
		return "the end of the file"
	case tokenString:
		return fmt.Sprintf("the string %.40q", t.text)
	default:
		return fmt.Sprintf("%.40q", t.text)
	}
}

type lexer struct {
	*report
	at place
}

func (l *lexer) rest() string { return l.at.source.text[l.at.offset:] }

// take consumes n bytes. Columns count characters.
func (l *lexer) take(n int) string {
	text := l.rest()[:n]
	l.at.offset += n
	for _, r := range text {
		l.at.column++
		if r == '\n' {
			l.at.line++
			l.at.column = 1
		}
	}
	return text
}

func (l *lexer) scan() token {
	doc := l.skipSpace()
	t := token{place: l.at, doc: doc}
	switch rest := l.rest(); {
	case rest == "" || l.full():
	case isLetter(rest[0]):
		t.kind, t.text = tokenName, l.take(wordLength(rest))
		if len(t.text) > maxNameBytes {
			l.errorf(t.place, "this name is longer than the limit of %d characters", maxNameBytes)
			t.kind = tokenInvalid
		}
	case startsNumber(rest):
		t.kind, t.text = l.scanNumber()
	case rest[0] == '"' || rest[0] == '\'':
		t.kind, t.text = l.scanString()
	case strings.IndexByte("{}()[]<>,:;=.+-", rest[0]) >= 0:
		t.kind, t.text = tokenMark, l.take(1)
	default:
		t.kind, t.text = tokenInvalid, l.scanIllegal()
	}
	t.end = l.at.offset
	return t
}

// skipSpace passes spaces and comments, and returns the doc comment among them.
func (l *lexer) skipSpace() string {
	var doc []string
	ownLine := l.at.offset == 0
	for {
		switch rest := l.rest(); {
		case rest != "" && (rest[0] == ' ' || rest[0] == '\t' || rest[0] == '\n'):
			ownLine = l.take(1) == "\n" || ownLine
		case strings.HasPrefix(rest, "//"):
			line, _, _ := strings.Cut(rest, "\n")
			if text, ok := strings.CutPrefix(line, "///"); ok {
				if !ownLine {
					l.errorf(l.at, "a /// comment must be on a line of its own; move it above, or use //")
				}
				doc = append(doc, docLine(text))
			}
			l.skipComment(line)
		case strings.HasPrefix(rest, "/*"):
			if n := strings.Index(rest[2:], "*/"); n >= 0 {
				rest = rest[:n+4]
			} else {
				l.errorf(l.at, "this comment is never closed with */")
			}
			l.skipComment(rest)
		default:
			return strings.Trim(strings.Join(doc, "\n"), "\n")
		}
	}
}

func (l *lexer) skipComment(comment string) {
	if strings.Contains(comment, "\x00") {
		l.errorf(l.at, "this comment has a zero byte, where flatc would stop reading")
	}
	l.take(len(comment))
}

func (l *lexer) scanIllegal() string {
	r, size := utf8.DecodeRuneInString(l.rest())
	switch {
	case r == utf8.RuneError && size == 1:
		l.errorf(l.at, "byte 0x%02X is not UTF-8; outside comments and strings a schema is ASCII", l.rest()[0])
	case r == '#':
		l.errorf(l.at, `illegal character '#'; a comment starts with //, and an include is: include "file.fbs";`)
	case r >= utf8.RuneSelf:
		l.errorf(l.at, "illegal character %q (%U); outside comments and strings a schema is ASCII", r, r)
	default:
		l.errorf(l.at, "illegal character %q", r)
	}
	return l.take(size)
}

func isLetter(c byte) bool { return c == '_' || c|0x20 >= 'a' && c|0x20 <= 'z' }
func isDigit(c byte) bool  { return c >= '0' && c <= '9' }

func wordLength(s string) int {
	n := 0
	for n < len(s) && (isLetter(s[n]) || isDigit(s[n])) {
		n++
	}
	return n
}

func trimSign(s string) string {
	if s != "" && (s[0] == '+' || s[0] == '-') {
		return s[1:]
	}
	return s
}

func startsNumber(s string) bool {
	s = strings.TrimPrefix(trimSign(s), ".")
	return s != "" && isDigit(s[0])
}

var (
	numberLike   = regexp.MustCompile(`^[-+]?(?:[eEpP][-+]|[\w.])+`)
	integerShape = regexp.MustCompile(`^[-+]?(?:\d+|0[xX][[:xdigit:]]+)$`)
	floatShape   = regexp.MustCompile(`^(?i)[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|0x(?:[[:xdigit:]]+\.?[[:xdigit:]]*|\.[[:xdigit:]]+)p[-+]?\d+)$`)
)

func (l *lexer) scanNumber() (tokenKind, string) {
	start := l.at
	text := l.take(len(numberLike.FindString(l.rest())))
	switch {
	case integerShape.MatchString(text):
		return tokenInt, text
	case floatShape.MatchString(text):
		return tokenFloat, text
	}
	l.errorf(start, "invalid number %.40q", text)
	return tokenInvalid, text
}

func (l *lexer) scanString() (tokenKind, string) {
	start, kind := l.at, tokenString
	quote := l.take(1)[0]
	var value []byte
	for {
		switch rest := l.rest(); {
		case rest == "" || rest[0] == '\n':
			l.errorf(start, "this string is not closed on its line")
			return tokenInvalid, ""
		case rest[0] == quote:
			l.take(1)
			if kind == tokenString && !utf8.Valid(value) {
				l.errorf(start, "this string is not UTF-8; save the file as UTF-8")
				kind = tokenInvalid
			}
			return kind, string(value)
		case rest[0] == '\\':
			text, n := unescape(rest)
			if n == 0 && kind == tokenString {
				l.errorf(l.at, `invalid escape; write a backslash as \\, and a path with /`)
				kind = tokenInvalid
			}
			value = append(value, text...)
			l.take(max(n, 1))
		case rest[0] < ' ':
			l.errorf(l.at, "write %q as an escape inside a string", rest[0])
			kind = tokenInvalid
			l.take(1)
		default:
			_, size := utf8.DecodeRuneInString(rest)
			value = append(value, l.take(size)...)
		}
	}
}

// unescape returns the value and length of the escape that s starts with, or length 0.
func unescape(s string) (string, int) {
	if len(s) >= 2 {
		if i := strings.IndexByte(`ntrbf"'\/`, s[1]); i >= 0 {
			return "\n\t\r\b\f\"'\\/"[i : i+1], 2
		}
	}
	if b, ok := hexEscape(s, `\x`, 2); ok {
		return string([]byte{byte(b)}), 4
	}
	r, ok := hexEscape(s, `\u`, 4)
	if !ok {
		return "", 0
	}
	if !utf16.IsSurrogate(r) {
		return string(r), 6
	}
	low, _ := hexEscape(s[6:], `\u`, 4)
	if r = utf16.DecodeRune(r, low); r != utf8.RuneError {
		return string(r), 12
	}
	return "", 0
}

func hexEscape(s, prefix string, digits int) (rune, bool) {
	s, ok := strings.CutPrefix(s, prefix)
	if !ok || len(s) < digits {
		return 0, false
	}
	n, err := strconv.ParseUint(s[:digits], 16, 16)
	return rune(n), err == nil
}

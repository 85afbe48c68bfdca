package dynamic

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const eof = -1

// lexer reads from buf, and asks more for further bytes only when it needs
// them: a value on a pipe is complete as soon as its last byte is there.
type lexer struct {
	buf   []byte
	pos   int
	more  io.Reader // nil at the end
	start position  // of buf[0]
	err   error     // the first; the input seems to end there
}

// position counts from zero.
type position struct{ line, column int }

func (l *lexer) positionOf(offset int) position {
	p, text := l.start, l.buf[:offset]
	if i := bytes.LastIndexAny(text, "\r\n"); i >= 0 {
		ends := bytes.Count(text, []byte("\n")) + bytes.Count(text, []byte("\r")) - bytes.Count(text, []byte("\r\n"))
		p, text = position{line: p.line + ends}, text[i+1:]
	}
	p.column += utf8.RuneCount(text)
	return p
}

func (l *lexer) place(e *Error, offset int) *Error {
	p := l.positionOf(offset)
	e.Line, e.Column = p.line+1, p.column+1
	return e
}

func (l *lexer) failf(offset int, format string, args ...any) {
	if l.err == nil {
		l.err = l.place(&Error{Message: fmt.Sprintf(format, args...)}, offset)
	}
}

// forget drops what has been read.
func (l *lexer) forget() { l.start, l.buf, l.pos = l.positionOf(l.pos), l.buf[l.pos:], 0 }

func (l *lexer) peek() int {
	for l.pos == len(l.buf) && l.more != nil && l.err == nil {
		l.fill()
	}
	if l.pos == len(l.buf) || l.err != nil {
		return eof
	}
	return int(l.buf[l.pos])
}

func (l *lexer) fill() {
	if len(l.buf) > MaxTextBytes {
		l.failf(0, "the value is longer than the limit of %d bytes", MaxTextBytes)
		return
	}
	if len(l.buf) == cap(l.buf) {
		l.buf = slices.Grow(l.buf, max(len(l.buf), 4096))
	}
	n, err := l.more.Read(l.buf[len(l.buf):cap(l.buf)])
	l.buf = l.buf[:len(l.buf)+n]
	if errors.Is(err, io.EOF) {
		l.more = nil
	} else {
		l.err = err
	}
}

func (l *lexer) take(c int) bool {
	if l.peek() != c {
		return false
	}
	l.pos++
	return true
}

// skip passes over spaces and comments, and returns the byte after them.
func (l *lexer) skip() int {
	for {
		switch c := l.peek(); c {
		case ' ', '\t', '\n', '\r':
			l.pos++
		case '/':
			l.comment()
		default:
			return c
		}
	}
}

func (l *lexer) comment() {
	start := l.pos
	l.pos++
	switch {
	case l.take('/'):
		for c := l.peek(); c != '\n' && c != '\r' && c != eof; c = l.peek() {
			l.pos++
		}
	case l.take('*'):
		for l.peek() != eof {
			if !l.take('*') {
				l.pos++
			} else if l.take('/') {
				return
			}
		}
		l.failf(start, "the comment is not closed")
	default:
		l.failf(start, "a comment starts with // or /*")
	}
}

// unexpected fails at the next character.
func (l *lexer) unexpected(want string) {
	if l.peek() == eof {
		l.failf(l.pos, "want %s, but the text ends", want)
		return
	}
	r, _ := utf8.DecodeRune(l.buf[l.pos:])
	hint := ""
	switch {
	case strings.ContainsRune("“”‘’„«»", r):
		hint = `; use plain quotes (")`
	case r == '#':
		hint = "; a comment starts with //"
	case r == '\\':
		hint = "; the shell may have left this backslash in"
	}
	l.failf(l.pos, "want %s, got %q%s", want, r, hint)
}

func isDigit(c int) bool { return c >= '0' && c <= '9' }

func isLetter(c int) bool { return c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c == '_' }

func isWord(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return !isLetter(int(r)) && !isDigit(int(r)) })
}

// word reads a number or a bare name, which may be empty.
func (l *lexer) word() string {
	start := l.pos
	for c := l.peek(); isLetter(c) || isDigit(c) || c == '.' || c == '+' || c == '-'; c = l.peek() {
		l.pos++
	}
	return string(l.buf[start:l.pos])
}

func (l *lexer) quoted() string {
	start, quote := l.pos, l.peek()
	l.pos++
	var text []byte // up to the last escape
	checked := l.pos
	// Checking before each escape too names the true cause where the backslash is
	// the second byte of a Shift JIS or GBK character.
	plain := func(end int) []byte {
		if !utf8.Valid(l.buf[checked:end]) {
			l.failf(start, "the string is not UTF-8; if the file is in a legacy code page, save it as UTF-8")
		}
		return l.buf[checked:end]
	}
	for c := l.peek(); c != quote; c = l.peek() {
		switch {
		case c == eof || c == '\n' || c == '\r':
			l.failf(start, `the string is not closed on its line; write a line break as \n`)
			return ""
		case c < ' ':
			l.failf(l.pos, `write the control character in this string as \u%04x`, c)
		case c == '\\':
			text = l.escape(append(text, plain(l.pos)...))
			checked = l.pos
		default:
			l.pos++
		}
	}
	l.pos++
	return string(text) + string(plain(l.pos-1))
}

func (l *lexer) escape(text []byte) []byte {
	start := l.pos
	l.pos++
	if l.take('x') {
		return append(text, byte(l.hex(start, 2)))
	}
	if l.take('u') {
		r := l.hex(start, 4)
		if utf16.IsSurrogate(r) {
			var low rune
			if l.take('\\') && l.take('u') {
				low = l.hex(start, 4)
			}
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				l.failf(start, "half of a surrogate pair is not a character")
			}
		}
		return utf8.AppendRune(text, r)
	}
	if i := strings.IndexRune(`"'\/bfnrt`, rune(l.peek())); i >= 0 {
		l.pos++
		return append(text, "\"'\\/\b\f\n\r\t"[i])
	}
	l.failf(start, `unknown escape; write a backslash, as in a Windows path, as \\`)
	return nil
}

func (l *lexer) hex(escape, digits int) rune {
	start := l.pos
	for l.pos < start+digits && l.peek() != eof {
		l.pos++
	}
	n, err := strconv.ParseUint(string(l.buf[start:l.pos]), 16, 16)
	if err != nil || l.pos < start+digits {
		l.failf(escape, `the escape needs %d hex digits; write a backslash, as in a Windows path, as \\`, digits)
	}
	return rune(n)
}

package dynamic

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// Format returns v as JSON, on one line if indent is empty, with no final line
// end. It is standard JSON unless a string in v is not UTF-8.
func Format(v any, indent string) ([]byte, error) {
	f := formatter{indent: indent}
	f.value(v)
	if f.err != nil {
		return nil, f.err
	}
	return f.out, nil
}

// formatter is the sink that makes text.
type formatter struct {
	out        []byte
	w          io.Writer // if set, it takes out whenever that is long
	indent     string
	unfinished []level
	err        error
}

// level is an open list or object.
type level struct {
	closing       byte
	lines, filled bool
}

func (f *formatter) flush() {
	if f.err == nil {
		_, f.err = f.w.Write(f.out)
	}
	f.out = f.out[:0]
}

func (f *formatter) flushIfLong() {
	if len(f.out) >= 64<<10 && f.w != nil {
		f.flush()
	}
}

func (f *formatter) value(v any) {
	if f.err != nil {
		return
	}
	switch t := v.(type) {
	case time.Time:
		v = t.Format(time.RFC3339Nano)
	case time.Duration:
		v = t.String()
	}
	switch v := normal(v).(type) {
	case []byte:
		f.open("[]", false)
		for _, b := range v {
			f.nextItem()
			f.out = strconv.AppendUint(f.out, uint64(b), 10)
		}
	case []any:
		f.list(valueList(v), slices.ContainsFunc(v, takesLines))
	case *longList:
		f.list(v, true)
	case Object:
		f.open("{}", true)
		for _, m := range v {
			f.key(m.Key)
			f.value(m.Value)
		}
	default:
		f.nextValue()
		f.leaf(v)
		return
	}
	f.close()
}

func (f *formatter) list(list items, lines bool) {
	f.open("[]", lines)
	for i := range list.len() {
		f.value(list.at(i))
	}
}

func (f *formatter) leaf(v any) {
	switch v := v.(type) {
	case nil:
		f.out = append(f.out, "null"...)
	case bool:
		f.out = strconv.AppendBool(f.out, v)
	case int64:
		f.out = strconv.AppendInt(f.out, v, 10)
	case uint64:
		f.out = strconv.AppendUint(f.out, v, 10)
	case float32:
		f.float(float64(v), 32)
	case float64:
		f.float(v, 64)
	case Number:
		f.number(v)
	case string:
		f.quote(v)
	case Name:
		f.quote(string(v))
	default:
		f.err = fmt.Errorf("JSON cannot hold %s", describe(v))
	}
}

func takesLines(v any) bool {
	switch normal(v).(type) {
	case Object, []any, string:
		return true
	default:
		return false
	}
}

func (f *formatter) separator(c byte) {
	if f.out = append(f.out, c); f.indent != "" {
		f.out = append(f.out, ' ')
	}
}

func (f *formatter) open(brackets string, lines bool) {
	if len(f.unfinished) > maxNesting {
		f.err = fmt.Errorf("values nest deeper than the limit of %d", maxNesting)
	}
	f.nextValue()
	f.out = append(f.out, brackets[0])
	f.unfinished = append(f.unfinished, level{closing: brackets[1], lines: lines && f.indent != ""})
}

func (f *formatter) key(name string) {
	f.nextItem()
	f.quote(name)
	f.separator(':')
}

func (f *formatter) close() {
	last := len(f.unfinished) - 1
	l := f.unfinished[last]
	if f.unfinished = f.unfinished[:last]; l.lines && l.filled {
		f.newLine(last)
	}
	f.out = append(f.out, l.closing)
}

// nextValue begins an item, unless a key has.
func (f *formatter) nextValue() {
	if n := len(f.unfinished); n > 0 && f.unfinished[n-1].closing == ']' {
		f.nextItem()
	}
}

func (f *formatter) nextItem() {
	f.flushIfLong()
	l := &f.unfinished[len(f.unfinished)-1]
	switch {
	case l.lines && l.filled:
		f.out = append(f.out, ',')
		fallthrough
	case l.lines:
		f.newLine(len(f.unfinished))
	case l.filled:
		f.separator(',')
	}
	l.filled = true
}

func (f *formatter) newLine(depth int) {
	// Unbounded indents would make the text of a deep message quadratic.
	const deepest = 64
	f.out = append(f.out, '\n')
	for range min(depth, deepest) {
		f.out = append(f.out, f.indent...)
	}
}

func (f *formatter) number(n Number) {
	if json.Valid([]byte(n)) && strings.Trim(string(n), "+-.0123456789eE") == "" && n != "-0" {
		f.out = append(f.out, n...)
	} else if negative, size, err := parseInteger(string(n)); err == nil && (size != 0 || !negative) {
		if negative {
			f.out = append(f.out, '-')
		}
		f.out = strconv.AppendUint(f.out, size, 10)
	} else if x, err := parseFloat(string(n), 64); err == nil {
		f.float(x, 64)
	} else {
		f.err = fmt.Errorf("%.40q is not a number that a double can hold", n)
	}
}

// float quotes what JSON has no number for; flatc reads those strings too.
func (f *formatter) float(x float64, bits int) {
	switch size := math.Abs(x); {
	case math.IsNaN(x):
		f.quote("nan")
	case math.IsInf(x, 1):
		f.quote("inf")
	case math.IsInf(x, -1):
		f.quote("-inf")
	case size != 0 && size < 1e-6 || size >= 1e21:
		f.out = strconv.AppendFloat(f.out, x, 'e', -1, bits)
	default:
		start := len(f.out)
		if f.out = strconv.AppendFloat(f.out, x, 'f', -1, bits); bytes.IndexByte(f.out[start:], '.') < 0 {
			f.out = append(f.out, ".0"...)
		}
	}
}

func (f *formatter) quote(s string) {
	f.out = append(f.out, '"')
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == '"' || r == '\\':
			f.out = append(f.out, '\\', s[0])
		case r == utf8.RuneError && size == 1:
			f.out = fmt.Appendf(f.out, `\x%02X`, s[0])
		case !unicode.IsControl(r) && r != '\u2028' && r != '\u2029':
			f.out = append(f.out, s[:size]...)
		case strings.ContainsRune("\n\r\t", r):
			f.out = append(f.out, '\\', "nrt"[strings.IndexRune("\n\r\t", r)])
		default:
			f.out = fmt.Appendf(f.out, `\u%04x`, r)
		}
		s = s[size:]
		f.flushIfLong()
	}
	f.out = append(f.out, '"')
}

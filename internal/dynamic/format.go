package dynamic

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Format returns v as JSON, on one line if indent is empty, with no final line
// end. It is standard JSON unless a string in v is not UTF-8.
func Format(v any, indent string) ([]byte, error) {
	f := formatter{indent: indent}
	f.value(v, 0)
	if f.err != nil {
		return nil, f.err
	}
	return f.out, nil
}

type formatter struct {
	out    []byte
	indent string
	err    error
}

func (f *formatter) value(v any, depth int) {
	if depth > maxNesting {
		f.err = fmt.Errorf("values nest deeper than the limit of %d", maxNesting)
		return
	}
	switch v := normal(v).(type) {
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
	case []byte:
		f.items("[]", len(v), depth, false, func(i int) { f.out = strconv.AppendUint(f.out, uint64(v[i]), 10) })
	case []any:
		f.items("[]", len(v), depth, slices.ContainsFunc(v, takesLines), func(i int) { f.value(v[i], depth+1) })
	case Object:
		f.items("{}", len(v), depth, true, func(i int) {
			f.quote(v[i].Key)
			f.separator(':')
			f.value(v[i].Value, depth+1)
		})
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

func (f *formatter) items(brackets string, n, depth int, lines bool, item func(int)) {
	lines = lines && f.indent != "" && n > 0
	f.out = append(f.out, brackets[0])
	for i := 0; i < n && f.err == nil; i++ {
		switch {
		case lines && i > 0:
			f.out = append(f.out, ',')
			fallthrough
		case lines:
			f.newLine(depth + 1)
		case i > 0:
			f.separator(',')
		}
		item(i)
	}
	if lines {
		f.newLine(depth)
	}
	f.out = append(f.out, brackets[1])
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
	if negative, size, err := parseInteger(string(n)); err == nil && (size != 0 || !negative) {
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
	}
	f.out = append(f.out, '"')
}

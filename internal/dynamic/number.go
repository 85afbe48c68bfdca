package dynamic

import (
	"encoding/binary"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

func cutSign(text string) (negative bool, rest string) {
	if rest, negative = strings.CutPrefix(text, "-"); !negative {
		rest = strings.TrimPrefix(text, "+")
	}
	return negative, rest
}

// parseInteger reads decimal or hex. A leading zero does not mean octal.
func parseInteger(text string) (negative bool, size uint64, err error) {
	negative, text = cutSign(text)
	base := 10
	if strings.HasPrefix(text, "0x") || strings.HasPrefix(text, "0X") {
		base, text = 16, text[2:]
	}
	size, err = strconv.ParseUint(text, base, 64)
	return negative, size, err
}

var decimal = regexp.MustCompile(`^([-+]?)(\d*)\.?(\d*)(?:[eE]([-+]?\d{1,4}))?$`)

// withoutFraction returns 1200 for 1200.0 or 1.2e3, and any other text as it is.
// It works on the digits, since a float would round those of a long.
func withoutFraction(text string) string {
	if !strings.ContainsAny(text, ".eE") {
		return text
	}
	m := decimal.FindStringSubmatch(text)
	if m == nil || m[2]+m[3] == "" {
		return text
	}
	exponent, _ := strconv.Atoi(m[4])
	digits := strings.TrimRight(m[2]+m[3], "0")
	zeros := len(m[2]) + exponent - len(digits)
	switch {
	case digits == "":
		return "0"
	case zeros < 0:
		return text
	}
	return m[1] + digits + strings.Repeat("0", min(zeros, 21))
}

func parseFloat(text string, bits int) (float64, error) {
	_, rest := cutSign(text)
	switch {
	case strings.EqualFold(rest, "nan"):
		return math.NaN(), nil
	case strings.Contains(text, "_"):
		return 0, strconv.ErrSyntax
	case strings.ContainsAny(text, "xX") && !strings.ContainsAny(text, ".pP"):
		text += "p0"
	}
	return strconv.ParseFloat(text, bits)
}

// toFloat and toInteger take a normal value. They fail with strconv.ErrRange,
// or with strconv.ErrSyntax for what is no such number.
func toFloat(v any, bits int) (float64, error) {
	switch v := v.(type) {
	case int64:
		if bits == 32 { // Going by way of float64 would round twice.
			return float64(float32(v)), nil
		}
		return float64(v), nil
	case uint64:
		return parseFloat(strconv.FormatUint(v, 10), bits)
	case float32:
		return float64(v), nil
	case float64:
		if bits == 32 && !math.IsInf(v, 0) && math.IsInf(float64(float32(v)), 0) {
			return 0, strconv.ErrRange
		}
		return v, nil
	case Number:
		return parseFloat(string(v), bits)
	case string:
		return parseFloat(strings.TrimSpace(v), bits)
	default:
		return 0, strconv.ErrSyntax
	}
}

func toInteger(v any) (negative bool, size uint64, err error) {
	switch v := v.(type) {
	case int64:
		if v < 0 {
			return true, -uint64(v), nil
		}
		return false, uint64(v), nil
	case uint64:
		return false, v, nil
	case float64:
		// Some decoders make every number a float. Past 2^53 it may have been rounded.
		if v == math.Trunc(v) && math.Abs(v) < 1<<53 {
			return toInteger(int64(v))
		}
	case Number:
		return parseInteger(withoutFraction(string(v)))
	case string:
		return parseInteger(withoutFraction(strings.TrimSpace(v)))
	}
	return false, 0, strconv.ErrSyntax
}

// floatBits gives every NaN the bits that other FlatBuffers writers do.
func floatBits(x float64, kind schema.Kind) uint64 {
	switch {
	case kind == schema.KindFloat32 && math.IsNaN(x):
		return 0x7fc00000
	case kind == schema.KindFloat32:
		return uint64(math.Float32bits(float32(x)))
	case math.IsNaN(x):
		return 0x7ff8000000000000
	default:
		return math.Float64bits(x)
	}
}

func floatFrom(bits uint64, kind schema.Kind) float64 {
	if kind == schema.KindFloat32 {
		return float64(math.Float32frombits(uint32(bits)))
	}
	return math.Float64frombits(bits)
}

// A scalar of any kind travels as 64 bits, sign-extended if it is signed.
func defaultBits(f *schema.Field) uint64 {
	if kind := f.Type.Wire(); kind.IsFloat() {
		return floatBits(f.Default.Float, kind)
	}
	return uint64(f.Default.Int)
}

func store(b []byte, kind schema.Kind, bits uint64) {
	var all [8]byte
	binary.LittleEndian.PutUint64(all[:], bits)
	copy(b, all[:kind.Size()])
}

func load(b []byte, kind schema.Kind) uint64 {
	var all [8]byte
	copy(all[:], b[:kind.Size()])
	bits := binary.LittleEndian.Uint64(all[:])
	if spare := 64 - 8*kind.Size(); kind.IsInteger() && !kind.IsUnsigned() {
		return uint64(int64(bits<<spare) >> spare)
	}
	return bits
}

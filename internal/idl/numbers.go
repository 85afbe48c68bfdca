package idl

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

// parseInteger reads decimal, where a leading zero means nothing, or hex. A uint64 keeps its bit pattern.
func parseInteger(text string, kind schema.Kind) (int64, error) {
	text = strings.Trim(text, " ")
	if !integerShape.MatchString(text) {
		return 0, fmt.Errorf("%.40q is not an integer", text)
	}
	digits, base := trimSign(text), 10
	if strings.ContainsAny(digits, "xX") {
		digits, base = digits[2:], 16
	}
	size, err := strconv.ParseUint(digits, base, 64)
	lowest, highest := kind.Range()
	n, limit := int64(size), highest
	if text[0] == '-' {
		n, limit = -n, uint64(-lowest)
	}
	if err != nil || size > limit {
		return 0, fmt.Errorf("%.40s does not fit %s, which is from %d to %d", text, kind, lowest, highest)
	}
	return n, nil
}

// parseFloat rounds to the precision of kind. As in flatc, what is too large becomes infinite.
func parseFloat(text string, kind schema.Kind) (float64, error) {
	text = strings.Trim(text, " ")
	word := strings.ToLower(trimSign(text))
	switch {
	case word == "nan":
		const quietNaN = 0x7FF8 << 48 // the one that other languages have
		return math.Float64frombits(quietNaN), nil
	case word == "inf" || word == "infinity" || floatShape.MatchString(text):
		x, _ := strconv.ParseFloat(text, 8*kind.Size())
		return x, nil
	case integerShape.MatchString(text):
		return 0, fmt.Errorf("a hex float needs an exponent, as in %.40sp0", text)
	}
	return 0, fmt.Errorf("%.40q is not a number", text)
}

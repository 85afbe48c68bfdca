package codec

import (
	"fmt"
	"strings"
)

// Name is one named value of an enum.
type Name[E Integer] struct {
	Value E
	Name  string
}

// EnumString returns the name of v, or its number after the enum's name, as in "Color(9)".
func EnumString[E Integer](enum string, names []Name[E], v E) string {
	for _, n := range names {
		if n.Value == v {
			return n.Name
		}
	}
	return fmt.Sprintf("%s(%d)", enum, v)
}

// FlagsString returns the names of the flags in v, as in "Red|Blue". Bits with no
// name follow as a number, and no flag at all is "0".
func FlagsString[E Integer](names []Name[E], v E) string {
	var parts []string
	for _, n := range names {
		if v&n.Value != 0 {
			parts = append(parts, n.Name)
			v &^= n.Value
		}
	}
	if v != 0 {
		parts = append(parts, fmt.Sprintf("%#x", bitsOf(v)))
	}
	if parts == nil {
		return "0"
	}
	return strings.Join(parts, "|")
}

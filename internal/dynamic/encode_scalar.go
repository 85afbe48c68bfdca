package dynamic

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/suggest"
)

// scalar returns the bits of v. hash is the field's attribute of that name.
func (e *encoder) scalar(t schema.Type, hash string, v any) uint64 {
	v = normal(v)
	kind := t.Wire()
	switch text, isText := textOf(v); {
	case kind == schema.KindBool:
		return e.boolean(v)
	case kind.IsFloat():
		x, err := toFloat(v, 8*kind.Size())
		if errors.Is(err, strconv.ErrRange) {
			e.failf("%s is too large for a %s", describe(v), kind)
		} else if err != nil {
			e.mismatch("a number", v)
		}
		return floatBits(x, kind)
	case isText && hash != "":
		var b [8]byte
		store(b[:], kind, hashOf(hash, text))
		return load(b[:], kind)
	case text != "" && isLetter(int(text[0])):
		return e.names(t, text)
	case isText && text == "" && t.Kind == schema.KindEnum && t.Enum.BitFlags:
		return 0
	}
	return e.integer(t, v)
}

// textOf returns v if it is a string or a name.
func textOf(v any) (string, bool) {
	switch v := v.(type) {
	case string:
		return v, true
	case Name:
		return string(v), true
	default:
		return "", false
	}
}

func (e *encoder) boolean(v any) uint64 {
	switch v := v.(type) {
	case bool, string, int64, uint64:
		switch fmt.Sprint(v) {
		case "true", "1":
			return 1
		case "false", "0":
			return 0
		}
	}
	e.mismatch("true or false", v)
	return 0
}

func (e *encoder) integer(t schema.Type, v any) uint64 {
	negative, size, err := toInteger(v)
	if errors.Is(err, strconv.ErrSyntax) && t.Kind == schema.KindEnum {
		e.mismatch("a value of "+t.String(), v)
	} else if errors.Is(err, strconv.ErrSyntax) {
		e.mismatch("an integer", v)
	}
	lowest, highest := t.Wire().Range()
	if err != nil || negative && size > uint64(-lowest) || !negative && size > highest {
		e.failf("%s does not fit type %s, which holds %d to %d", describe(v), t.Wire(), lowest, highest)
	}
	if negative {
		return -size
	}
	return size
}

// names reads enum values separated by spaces. An integer field takes them as Enum.Value.
func (e *encoder) names(t schema.Type, text string) (bits uint64) {
	words := strings.Fields(text)
	for _, word := range words {
		enum, name := t.Enum, word
		if dot := strings.LastIndexByte(word, '.'); dot >= 0 {
			for _, named := range schema.Matching(e.schema.Enums, word[:dot]) {
				if t.Enum == nil || t.Enum == named {
					enum, name = named, word[dot+1:]
				}
			}
		}
		if enum == nil {
			e.mismatch("an integer", text)
			return 0
		}
		value := enum.Value(name)
		if value == nil {
			e.failf("%s has no value %.40q%s", enum.Name, name, advice(name, schema.Names(enum.Values)))
			return 0
		}
		if len(words) > 1 && !enum.BitFlags {
			e.failf("%s is not bit_flags, so it takes one value, not %.80q", enum.Name, text)
		}
		if t.Enum == nil {
			e.integer(t, Number(enum.Base.FormatInt(value.Value)))
		}
		bits |= uint64(value.Value)
	}
	return bits
}

// advice ends a message about an unknown name.
func advice(name string, known []string) string {
	if near, ok := suggest.Closest(name, known); ok {
		return fmt.Sprintf("; did you mean %q?", near)
	}
	return choices(known)
}

func choices(known []string) string {
	const most = 12
	switch {
	case len(known) == 0:
		return "; it has none"
	case len(known) > most:
		known = append(known[:most:most], "...")
	}
	return "; it has " + strings.Join(known, ", ")
}

// hashOf is FNV as flatc has it: it stops at a zero byte, and its 64-bit basis
// differs from the standard one, so hash/fnv will not do.
func hashOf(algorithm, text string) uint64 {
	hash, prime := uint64(0x811c9dc5), uint64(0x01000193)
	if strings.HasSuffix(algorithm, "64") {
		hash, prime = 0xcbf29ce484222645, 0x100000001b3
	}
	xorFirst := strings.HasPrefix(algorithm, "fnv1a")
	text, _, _ = strings.Cut(text, "\x00")
	for _, c := range []byte(text) {
		if xorFirst {
			hash = (hash ^ uint64(c)) * prime
		} else {
			hash = hash*prime ^ uint64(c)
		}
	}
	if strings.HasSuffix(algorithm, "16") {
		hash ^= hash >> 16
	}
	return hash
}

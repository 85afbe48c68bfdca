package codec

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"
)

// Entries returns a map as the vector that stands for it, in the order of its
// keys. An empty map gives nil, unless it is not nil and keepEmpty is set.
func Entries[K comparable, V, E any](m map[K]V, keepEmpty bool, compare func(a, b E) int, entry func(K, V) E) []E {
	if m == nil || len(m) == 0 && !keepEmpty {
		return nil
	}
	entries := make([]E, 0, len(m))
	for key, value := range m {
		entries = append(entries, entry(key, value))
	}
	slices.SortFunc(entries, compare)
	return entries
}

// MapOf returns the map that a field's vector stands for, or nil for nil. A repeated key is an error.
func MapOf[K comparable, V, E any](entries []E, field string, split func(E) (K, V)) map[K]V {
	if entries == nil {
		return nil
	}
	m := make(map[K]V, len(entries))
	for i, entry := range entries {
		key, value := split(entry)
		if m[key] = value; len(m) == i {
			failf("field %s has the key %.80q twice", field, fmt.Sprint(key))
		}
	}
	return m
}

// AddTime puts v in a slot of the open table, unless it is the default. The zero time is 0.
func AddTime(e *Encoder, slot int, v time.Time, def int64, field string) {
	var n int64
	if !v.IsZero() {
		n = unixNano(v, field)
	}
	Add(e, slot, n, def)
}

// AddOptionalTime puts *v in a slot of the open table, unless v is nil or the zero time.
func AddOptionalTime(e *Encoder, slot int, v *time.Time, field string) {
	if v != nil && !v.IsZero() {
		AddOptional(e, slot, new(unixNano(*v, field)))
	}
}

func unixNano(t time.Time, field string) int64 {
	n := t.UnixNano()
	if !time.Unix(0, n).Equal(t) {
		failf("field %s: the time %s is out of range; a time holds 1677-09-21 to 2262-04-11", field, t.Format(time.RFC3339Nano))
	}
	return n
}

// ReadTime returns the time in a slot, or that of def. 0 is the zero time.
func ReadTime(t Table, slot int, def int64) time.Time {
	if n := Read(t, slot, def); n != 0 {
		return time.Unix(0, n).UTC()
	}
	return time.Time{}
}

// ReadOptionalTime returns the time in a slot, or nil.
func ReadOptionalTime(t Table, slot int) *time.Time {
	if !t.Has(slot) {
		return nil
	}
	return new(time.Unix(0, Read[int64](t, slot, 0)).UTC())
}

// WriteJSON writes v, unless it is the default. Where leaving it out would mean
// something else, no value is written as null.
func WriteJSON(e *Encoder, v json.RawMessage, def string, required bool, field string) Offset {
	if len(v) == 0 && (required || def != "") {
		v = json.RawMessage("null")
	}
	if string(v) == def && !required {
		return 0
	}
	checkJSON(v, field)
	return e.String(string(v))
}

// ReadJSON returns the JSON in a slot, or def. It is nil if that is empty.
func ReadJSON(t Table, slot int, def, field string) json.RawMessage {
	text := ReadString(t, slot, def)
	if text == "" {
		return nil
	}
	v := json.RawMessage(text)
	checkJSON(v, field)
	return v
}

func checkJSON(v json.RawMessage, field string) {
	if !utf8.Valid(v) {
		failf("field %s is not valid JSON: it is not UTF-8", field)
	}
	if !json.Valid(v) {
		failf("field %s is not valid JSON: %w", field, json.Unmarshal(v, new(json.RawMessage)))
	}
}

package dynamic

import (
	"bytes"
	"encoding/json"
	"math"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/codec"
)

// keepsNull reports whether null, given for a field, differs from leaving it out.
func keepsNull(f *schema.Field) bool {
	return f.As == schema.AsTime && f.Default.Int != 0 || f.As == schema.AsJSON && (f.Required || f.Default.String != "")
}

func hasKey(v any, key string) bool {
	object, _ := normal(v).(Object)
	return slices.ContainsFunc(object, func(m Member) bool { return m.Key == key })
}

// stored returns what is stored for a value in a field's form. Maps are not its business.
func (e *encoder) stored(f *schema.Field, v any) any {
	switch f.As {
	case schema.AsTime:
		return e.time(v)
	case schema.AsDuration:
		return int64(e.duration(v))
	case schema.AsJSON:
		return e.json(v)
	default:
		return v
	}
}

func (e *encoder) time(v any) int64 {
	if v == nil {
		return 0
	}
	t, ok := v.(time.Time)
	if ok && t.IsZero() {
		return 0
	}
	if !ok {
		text, _ := normal(v).(string)
		var err error
		// RFC 3339 allows a space and small letters, and TOML has both.
		if t, err = time.Parse(time.RFC3339, strings.ToUpper(strings.Replace(text, " ", "T", 1))); err != nil {
			e.mismatch(`a time with its zone, such as "2024-01-02T15:04:05Z"`, normal(v))
		}
	}
	if !time.Unix(0, t.UnixNano()).Equal(t) {
		e.failf("the time %s is out of range; a time holds 1677-09-21 to 2262-04-11", t.Format(time.RFC3339Nano))
	}
	return t.UnixNano()
}

func (e *encoder) duration(v any) time.Duration {
	if d, ok := v.(time.Duration); ok {
		return d
	}
	v = normal(v)
	text, _ := v.(string)
	d, err := time.ParseDuration(text)
	if err != nil && v != int64(0) {
		e.mismatch(`a duration of at most 292 years with its unit, such as "1.5s", "200ms" or "2h30m"`, v)
	}
	return d
}

func (e *encoder) json(v any) string {
	if raw, ok := v.(json.RawMessage); ok {
		var text bytes.Buffer
		if err := json.Compact(&text, raw); err != nil || !utf8.Valid(raw) {
			e.failf("%.40q is not valid JSON", raw)
		}
		return text.String()
	}
	e.checkJSON(v)
	text, err := Format(v, "")
	if err != nil {
		e.failf("%v", err)
	}
	return string(text)
}

// checkJSON refuses what flatc's dialect has and JSON has not, which Format would turn into strings.
func (e *encoder) checkJSON(v any) {
	if len(e.path) > maxNesting {
		e.failf("values nest deeper than the limit of %d", maxNesting)
	}
	switch v := normal(v).(type) {
	case Name:
		e.mismatch("a JSON value, whose strings have quotes", v)
	case string:
		if !utf8.ValidString(v) {
			e.mismatch("UTF-8 in a JSON value", v)
		}
	case float32, float64, Number:
		if x, err := toFloat(v, 64); err == nil && (math.IsNaN(x) || math.IsInf(x, 0)) {
			e.mismatch("a number that JSON can hold", v)
		}
	case []any, *longList:
		items := e.list(v)
		for i := range items.len() {
			e.enterIndex(i)
			e.checkJSON(items.at(i))
			e.leave()
		}
	case Object:
		for _, m := range v {
			e.enterKey(m.Key)
			e.checkJSON(m.Key)
			e.checkJSON(m.Value)
			e.leave()
		}
	}
}

// mapVector writes an object as a vector of entries, in the order of their keys.
func (e *encoder) mapVector(out *codec.Encoder, f *schema.Field, v any) codec.Offset {
	object, ok := v.(Object)
	if !ok {
		e.mismatch("an object for the map", v)
	}
	elem := *f.Type.Elem
	key, value := f.Entry()
	entries := make([]mapEntry, len(object))
	for i, m := range object {
		e.enterKey(m.Key)
		entries[i] = mapEntry{i, e.key(key, keyValue(key, m.Key))}
		e.leave()
	}
	if repeated := sortEntries(key.Type, entries); repeated != nil {
		e.enterKey(object[repeated.index].Key)
		e.failf("the key is given twice")
	}
	if elem.Kind == schema.KindTable {
		return out.Offsets(len(entries), func(i int) codec.Offset {
			m := object[entries[i].index]
			e.enterKey(m.Key)
			defer e.leave()
			w := e.inner(elem.Table, Object{{key.Name, keyValue(key, m.Key)}, {value.Name, m.Value}})
			w.isEntry = true
			return out.Table(w)
		})
	}
	var data []byte
	for i, entry := range entries {
		e.enterKey(object[entry.index].Key)
		inline := e.inline(nil, value.Type, value.Hash, object[entry.index].Value)
		e.leave()
		data = append(data, make([]byte, elem.Size())...)
		copy(data[i*elem.Size()+key.Offset:], entry.key)
		copy(data[i*elem.Size()+value.Offset:], inline)
	}
	b, offset := out.Vector(len(entries), elem.Size(), max(elem.Align(), f.ForceAlign))
	copy(b, data)
	return offset
}

// keyValue keeps the digits of a key that is already a hash from being hashed again.
func keyValue(key *schema.Field, text string) any {
	if _, _, err := parseInteger(text); err == nil && key.Hash != "" {
		return Number(text)
	}
	return text
}

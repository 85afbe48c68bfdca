package dynamic

import (
	"fmt"
	"slices"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/codec"
)

// Encode returns JSON text as a FlatBuffer whose root is table, which is of s.
func Encode(s *schema.Schema, table *schema.Table, text []byte) ([]byte, error) {
	return Encoding{}.Encode(s, table, text)
}

// EncodeValue is [Encode] for a tree of values. It does not change v.
func EncodeValue(s *schema.Schema, table *schema.Table, v any) ([]byte, error) {
	return codec.Marshal(newEncoder(s).root(table, v))
}

// Encoding holds the options of [Encode].
type Encoding struct {
	// SizePrefixed puts the buffer's length before it.
	SizePrefixed bool
	// Warn, if set, is told once for each field that flatc would write differently.
	Warn func(*Error)
}

// Encode is the function [Encode] with options.
func (o Encoding) Encode(s *schema.Schema, table *schema.Table, text []byte) ([]byte, error) {
	p, v, err := parseAll(text, map[int]*longList{})
	if err != nil {
		return nil, err
	}
	e, marshal := newEncoder(s), codec.Marshal
	if o.SizePrefixed {
		marshal = codec.MarshalSizePrefixed
	}
	buf, err := marshal(e.root(table, v))
	if err != nil {
		return nil, p.locate(err)
	}
	for i := 0; i < len(e.warnings) && o.Warn != nil; i++ {
		o.Warn(p.placeOf(e.warnings[i]))
	}
	return buf, nil
}

// encoder is the state of one encoding. Its methods fail by codec.Fail.
type encoder struct {
	schema   *schema.Schema
	path     []step
	depth    int
	keys     map[*schema.Decl]map[string]int // see slotsOf
	warned   []*schema.Field
	warnings []*Error
}

func newEncoder(s *schema.Schema) *encoder {
	return &encoder{schema: s, keys: map[*schema.Decl]map[string]int{}}
}

func (e *encoder) root(table *schema.Table, v any) *tableWriter {
	w := &tableWriter{e: e, table: table, value: v}
	if table == e.schema.Root {
		w.identifier = e.schema.FileIdentifier
	}
	return w
}

func (e *encoder) here(message string) *Error {
	return &Error{Path: pathText(e.path), Message: message, steps: slices.Clone(e.path)}
}

func (e *encoder) warn(f *schema.Field, message string) {
	if !slices.Contains(e.warned, f) {
		e.warned, e.warnings = append(e.warned, f), append(e.warnings, e.here(message))
	}
}

func (e *encoder) failf(format string, args ...any) {
	codec.Fail(e.here(fmt.Sprintf(format, args...)))
}

func (e *encoder) mismatch(want string, v any) { e.failf("want %s, got %s", want, describe(v)) }

func (e *encoder) enterKey(key string) { e.path = append(e.path, step{key, -1}) }
func (e *encoder) enterIndex(i int)    { e.path = append(e.path, step{index: i}) }
func (e *encoder) leave()              { e.path = e.path[:len(e.path)-1] }

// keysOf returns the JSON keys of a table or struct. A union has two, so in a
// table the index of a key is its slot.
func keysOf(fields []*schema.Field) (keys []string) {
	for _, f := range fields {
		if f.Type.UnionOf() != nil {
			keys = append(keys, f.TagName())
		}
		keys = append(keys, f.Name)
	}
	return keys
}

func (e *encoder) slotsOf(d *schema.Decl, fields []*schema.Field) map[string]int {
	if e.keys[d] == nil {
		e.keys[d] = map[string]int{}
		for i, key := range keysOf(fields) {
			e.keys[d][key] = i
		}
	}
	return e.keys[d]
}

// arrange returns the values in the object v in the order of keysOf, with nil
// for those left out. Below the top, v may be that list already.
func (e *encoder) arrange(d *schema.Decl, fields []*schema.Field, v any) []any {
	slots := e.slotsOf(d, fields)
	v = normal(v)
	if list, ok := v.([]any); ok && len(list) == len(slots) && len(e.path) > 0 {
		return list
	}
	if list, ok := v.(*longList); ok && list.n == len(slots) && len(e.path) > 0 {
		values := make([]any, list.n)
		for i := range values {
			values[i] = list.at(i)
		}
		return values
	}
	object, ok := v.(Object)
	if !ok {
		e.mismatch("an object for "+d.Name, v)
	}
	values, seen := make([]any, len(slots)), make([]bool, len(slots))
	for _, m := range object {
		switch slot, known := slots[m.Key]; {
		case m.Key == "$schema": // Editors add it.
		case !known:
			e.enterKey(m.Key)
			live := slices.DeleteFunc(slices.Clone(fields), func(f *schema.Field) bool { return f.Deprecated })
			e.failf("%s has no such field%s", d.Name, advice(m.Key, keysOf(live)))
		case seen[slot]:
			e.enterKey(m.Key)
			e.failf("the key is given twice")
		default:
			values[slot], seen[slot] = m.Value, true
		}
	}
	return values
}

// tableWriter is a codec.Message that only encodes.
type tableWriter struct {
	codec.Message
	e          *encoder
	table      *schema.Table
	value      any
	identifier string
	isEntry    bool // of a map, so that its fields are no steps of a path
}

// inner returns the writer of a table below the root. It checks the depth before
// codec does, to give the place, and counts through nested buffers.
func (e *encoder) inner(table *schema.Table, v any) *tableWriter {
	if e.depth >= codec.MaxDepth {
		e.failf("tables nest deeper than the limit of %d", codec.MaxDepth)
	}
	return &tableWriter{e: e, table: table, value: v}
}

func (w *tableWriter) FileIdentifier() string { return w.identifier }

// entry is what goes in one slot: inline bytes, or else an offset.
type entry struct {
	slot, align int
	inline      []byte
	target      codec.Offset
}

func offsetEntry(slot int, target codec.Offset) entry {
	return entry{slot: slot, align: 4, target: target}
}

func scalarEntry(slot int, kind schema.Kind, bits uint64) entry {
	b := make([]byte, kind.Size())
	store(b, kind, bits)
	return entry{slot: slot, align: len(b), inline: b}
}

func (w *tableWriter) EncodeTable(out *codec.Encoder) codec.Offset {
	e := w.e
	e.depth++
	values := e.arrange(&w.table.Decl, w.table.Fields, w.value)
	var entries []entry
	for _, f := range w.table.Fields {
		before := len(entries)
		switch {
		case f.Type.UnionOf() != nil:
			entries = append(entries, e.unionField(out, f, values[f.ID-1], values[f.ID])...)
		case values[f.ID] == nil && (!keepsNull(f) || !hasKey(w.value, f.Name)):
		case w.isEntry:
			entries = e.field(out, entries, f, values[f.ID])
		default:
			e.enterKey(f.Name)
			entries = e.field(out, entries, f, values[f.ID])
			e.leave()
		}
		if f.Required && !f.Deprecated && len(entries) == before {
			e.failf("required field %s.%s is missing", w.table.Name, f.Name)
		}
	}
	e.depth--

	slices.SortStableFunc(entries, func(a, b entry) int { return b.align - a.align }) // for the least padding
	out.StartTable(len(values))
	for _, en := range entries {
		if en.inline != nil {
			copy(out.Field(en.slot, len(en.inline), en.align), en.inline)
		} else {
			out.AddOffset(en.slot, en.target)
		}
	}
	return out.EndTable()
}

func (e *encoder) field(out *codec.Encoder, entries []entry, f *schema.Field, v any) []entry {
	v = e.stored(f, v)
	switch t := f.Type; t.Kind {
	case schema.KindStruct:
		return append(entries, entry{slot: f.ID, align: t.Align(), inline: e.inline(nil, t, "", v)})
	case schema.KindVector:
		return append(entries, offsetEntry(f.ID, e.vector(out, f, normal(v))))
	case schema.KindString, schema.KindTable:
		return append(entries, offsetEntry(f.ID, e.referent(out, t, v)))
	default:
		if bits := e.scalar(t, f.Hash, v); f.Optional || bits != defaultBits(f) {
			return append(entries, scalarEntry(f.ID, t.Wire(), bits))
		}
		return entries
	}
}

// referent writes a string, a table, or the struct that a union refers to.
func (e *encoder) referent(out *codec.Encoder, t schema.Type, v any) codec.Offset {
	switch t.Kind {
	case schema.KindString:
		return out.String(e.text(v))
	case schema.KindTable:
		return out.Table(e.inner(t.Table, v))
	default:
		data := e.inline(nil, t, "", v)
		b, offset := out.Struct(len(data), t.Align())
		copy(b, data)
		return offset
	}
}

func (e *encoder) text(v any) string {
	v = normal(v)
	s, ok := v.(string)
	if !ok {
		e.mismatch("a string in quotes", v)
	}
	return s
}

// inline appends a scalar, struct or array. Growing b as values turn up keeps
// memory in proportion to the input, whatever sizes the schema claims.
func (e *encoder) inline(b []byte, t schema.Type, hash string, v any) []byte {
	start := len(b)
	padTo := func(offset int) { b = append(b, make([]byte, start+offset-len(b))...) }
	switch t.Kind {
	case schema.KindStruct:
		values := e.arrange(&t.Struct.Decl, t.Struct.Fields, v)
		for i, f := range t.Struct.Fields {
			if values[i] == nil {
				e.failf("field %s is missing, and struct %s needs all its fields", f.Name, t)
			}
			padTo(f.Offset)
			e.enterKey(f.Name)
			b = e.inline(b, f.Type, f.Hash, values[i])
			e.leave()
		}
		padTo(t.Size())
	case schema.KindArray:
		b = e.elements(b, *t.Elem, hash, normal(v))
		if n := (len(b) - start) / t.Elem.Size(); n != t.Len {
			e.failf("want exactly %d elements, got %d", t.Len, n)
		}
	default:
		padTo(t.Size())
		store(b[start:], t.Wire(), e.scalar(t, hash, v))
	}
	return b
}

package golang

import (
	"fmt"
	"strconv"

	"github.com/pluginart/pluginart/internal/schema"
)

// fieldType returns the type of a table's field, and the package that it names, if any.
func (b *builder) fieldType(f *schema.Field) (name, pkg string) {
	switch name = b.goType(f.Type); f.As {
	case schema.AsMap:
		key, value, pkg := b.entryTypes(f)
		return fmt.Sprintf("map[%s]%s", key, value), pkg
	case schema.AsJSON:
		return "json.RawMessage", "encoding/json"
	case schema.AsTime:
		name, pkg = "time.Time", "time"
	case schema.AsDuration:
		name, pkg = "time.Duration", "time"
	}
	if isBoxed(f) || f.Type.Kind == schema.KindStruct {
		name = "*" + name
	}
	return name, pkg
}

// isBoxed reports whether a scalar or string is behind a pointer, so that it can be absent.
func isBoxed(f *schema.Field) bool {
	return f.Optional || f.Nullable && f.Type.Kind == schema.KindString && f.As == ""
}

func (b *builder) entryTypes(f *schema.Field) (key, value, pkg string) {
	k, v := f.Entry()
	if value = b.goType(v.Type); f.Type.Elem.Kind == schema.KindTable {
		value, pkg = b.fieldType(v)
	}
	return b.goType(k.Type), value, pkg
}

func (b *builder) asMap(f *field) {
	elem := *f.source.Type.Elem
	key, value := f.source.Entry()
	keyType, valueType, pkg := b.entryTypes(f.source)
	entry, k, v := b.goType(elem), b.fields[key], b.fields[value]
	literal := entry
	if elem.Kind == schema.KindTable {
		literal = "&" + entry[1:]
	}
	f.CodecImport = pkg
	entries := fmt.Sprintf("codec.Entries(m.%s, %t, %s, func(k %s, v %s) %s { return %s{%s: k, %s: v} })",
		f.Name, f.source.Nullable, b.keyOrder(elem), keyType, valueType, entry, literal, k, v)
	if f.source.Required {
		f.requireSlot()
		entries = "codec.NonNil(" + entries + ")"
	}
	read := fmt.Sprintf("codec.ReadStructs[%s](t, %d)", entry, f.source.ID)
	if elem.Kind == schema.KindTable {
		read = fmt.Sprintf("codec.ReadTables[%s](t, %d)", entry[1:], f.source.ID)
		f.write("codec.WriteTables(e, %s)", entries)
	} else {
		f.write("codec.WriteStructs(e, %s, %d)", entries, b.vectorAlign(f.source))
	}
	f.read("codec.MapOf(%s, %q, func(e %s) (%s, %s) { return e.%s, e.%s })", read, f.fullName(), entry, keyType, valueType, k, v)
}

func (f *field) asTime() {
	if f.source.Optional {
		f.add(8, "codec.AddOptionalTime(e, %d, m.%s, %q)", f.source.ID, f.Name, f.fullName())
		f.read("codec.ReadOptionalTime(t, %d)", f.source.ID)
		return
	}
	def := f.source.Default.Int
	if def != 0 {
		f.Default = fmt.Sprintf("time.Unix(0, %d).UTC()", def)
	}
	f.add(8, "codec.AddTime(e, %d, m.%s, %d, %q)", f.source.ID, f.Name, def, f.fullName())
	f.read("codec.ReadTime(t, %d, %d)", f.source.ID, def)
}

func (f *field) asJSON() {
	def := strconv.Quote(f.source.Default.String)
	if f.source.Default.String != "" {
		f.Default = "json.RawMessage(" + def + ")"
	}
	if f.source.Required {
		f.requireSlot()
	}
	f.write("codec.WriteJSON(e, m.%s, %s, %t, %q)", f.Name, def, f.source.Required, f.fullName())
	f.read("codec.ReadJSON(t, %d, %s, %q)", f.source.ID, def, f.fullName())
}

package typescript

import "github.com/pluginart/pluginart/internal/schema"

var typedArrays = map[schema.Kind]string{
	schema.KindInt8: "Int8Array", schema.KindInt16: "Int16Array", schema.KindUint16: "Uint16Array",
	schema.KindInt32: "Int32Array", schema.KindUint32: "Uint32Array",
	schema.KindInt64: "BigInt64Array", schema.KindUint64: "BigUint64Array",
	schema.KindFloat32: "Float32Array", schema.KindFloat64: "Float64Array",
}

// mayLack reports whether a table that was decoded may be without the field.
func mayLack(f *schema.Field) bool {
	noDefault := f.Type.Kind == schema.KindTable || f.Type.Kind == schema.KindStruct || f.Type.Kind == schema.KindUnion
	return !f.Required && f.As != schema.AsJSON && (f.Optional || f.Nullable || noDefault)
}

// spellField is spell for a field, which may have the attribute "as".
func (m *module) spellField(f *schema.Field, init bool) string {
	numbers := f.Type.Kind == schema.KindVector && typedArrays[f.Type.Elem.Kind] != ""
	switch {
	case f.As == schema.AsMap:
		return m.spellMap(f, init)
	case f.As == schema.AsTime && f.Optional:
		return m.global("Date")
	case f.As == schema.AsTime:
		return m.global("Date") + " | null"
	case f.As == schema.AsDuration:
		return "number"
	case f.As == schema.AsJSON && init:
		return "rt.JsonInit"
	case f.As == schema.AsJSON:
		return "rt.Json"
	case numbers && init && m.spell(*f.Type.Elem, init) == "bigint":
		return "rt.BigInts"
	case numbers && init:
		return "rt.Numbers"
	case numbers && f.As == schema.AsArray:
		return m.global(typedArrays[f.Type.Elem.Kind])
	default:
		return m.spell(f.Type, init)
	}
}

func (m *module) spellMap(f *schema.Field, init bool) string {
	key, value := f.Entry()
	name, item := "Map", m.spellField(value, init)
	if init {
		name = "ReadonlyMap"
	}
	if f.Type.Elem.Kind == schema.KindTable && mayLack(value) {
		item += " | undefined"
	}
	return m.global(name) + "<" + m.spell(key.Type, false) + ", " + item + ">"
}

// global names a type of JavaScript's own that the schema may have taken the name of.
func (m *module) global(name string) string {
	for _, taken := range m.names {
		if taken == name {
			return "globalThis." + name
		}
	}
	return name
}

package typescript

import (
	"slices"

	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/schema"
)

// inherited are the properties of every object. A field of such a name would
// never read as absent.
var inherited = []string{
	"constructor", "hasOwnProperty", "isPrototypeOf", "propertyIsEnumerable", "toLocaleString", "toString", "valueOf",
}

type enum struct {
	Name, Doc, Base string
	Values          []enumValue
}

type enumValue struct{ Name, Doc, Number string }

// object is a table or a struct. A struct has no Init.
type object struct {
	Name, Init, FullName, Doc string
	Fields                    []field
}

// field is also a union's member.
type field struct {
	Name, Doc, Type, InitType string
	// MayLack is true if a decoded value may be without it.
	MayLack, Required bool
}

type union struct {
	Name, Init, Doc string
	Members         []field
}

// renamed tells the runtime the property of each field of a type, deprecated ones included.
type renamed struct {
	FullName   string
	Properties []string
}

func (m *module) addEnum(e *schema.Enum) {
	out := enum{Name: m.names[&e.Decl], Doc: e.Doc, Base: m.spell(schema.Type{Kind: e.Base}, false)}
	for i, name := range naming.Members(schema.Names(e.Values), naming.Pascal) {
		number := e.Base.FormatInt(e.Values[i].Value)
		if out.Base == "bigint" {
			number += "n"
		}
		out.Values = append(out.Values, enumValue{name, e.Values[i].Doc, number})
	}
	m.Enums = append(m.Enums, out)
}

func (m *module) object(d *schema.Decl, fields []*schema.Field) object {
	out := object{Name: m.names[d], Init: m.inits[d], FullName: d.Name, Doc: d.Doc}
	properties := naming.Members(schema.Names(fields), naming.Camel, inherited...)
	if !slices.Equal(properties, schema.Names(fields)) {
		m.Renamed = append(m.Renamed, renamed{d.Name, properties})
	}
	for i, f := range fields {
		if f.Deprecated {
			continue
		}
		if f.As != "" {
			m.Format = 2
		}
		out.Fields = append(out.Fields, field{
			Name: properties[i], Doc: f.Doc, Type: m.spellField(f, false), InitType: m.spellField(f, true),
			MayLack: mayLack(f), Required: f.Required,
		})
	}
	return out
}

func (m *module) addUnion(u *schema.Union) {
	out := union{Name: m.names[&u.Decl], Init: m.inits[&u.Decl], Doc: u.Doc}
	for _, member := range u.Members {
		out.Members = append(out.Members, field{
			Name: member.Name, Doc: member.Doc, Type: m.spell(member.Type, false), InitType: m.spell(member.Type, true),
		})
	}
	m.Unions = append(m.Unions, out)
}

// spell returns the type that is read or, with init, the looser one that may be written.
func (m *module) spell(t schema.Type, init bool) string {
	names := m.names
	if init {
		names = m.inits
	}
	switch t.Kind {
	case schema.KindBool:
		return "boolean"
	case schema.KindInt64, schema.KindUint64:
		return "bigint"
	case schema.KindString:
		return "string"
	case schema.KindVector, schema.KindArray:
		return m.spellList(*t.Elem, init)
	case schema.KindEnum:
		return m.names[&t.Enum.Decl]
	case schema.KindStruct:
		return m.names[&t.Struct.Decl]
	case schema.KindTable:
		return names[&t.Table.Decl]
	case schema.KindUnion:
		return names[&t.Union.Decl]
	default:
		return "number"
	}
}

func (m *module) spellList(elem schema.Type, init bool) string {
	if elem.Kind == schema.KindUint8 {
		return "Uint8Array"
	}
	name := m.spell(elem, init)
	if elem.Kind == schema.KindUnion {
		name = "(" + name + " | undefined)"
	}
	if init {
		name = "readonly " + name
	}
	return name + "[]"
}

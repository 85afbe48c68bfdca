package hipcheck

import (
	"encoding/json"
	"math"

	"github.com/pluginart/pluginart/internal/schema"
)

// node is a JSON Schema, or a part of one.
type node map[string]any

// definitions holds the schemas of the named types, which may refer to themselves.
type definitions map[string]node

// jsonSchema describes the JSON of a shape.
func (s shape) jsonSchema() (string, error) {
	defs := definitions{}
	var root node
	if f := s.bare(); f != nil {
		root = defs.field(f)
	} else {
		root = defs.object(&s.table.Decl, s.table.Fields, false)
	}
	if s.stream {
		root = arrayOf(root)
	}
	root["$schema"] = "https://json-schema.org/draft/2020-12/schema"
	if len(defs) > 0 {
		root["$defs"] = defs
	}
	text, err := json.Marshal(root)
	return string(text), err
}

func arrayOf(items node) node { return node{"type": "array", "items": items} }

func anyOf(choices ...node) node { return node{"anyOf": choices} }

func (n node) described(doc string) node {
	if doc != "" {
		n["description"] = doc
	}
	return n
}

func (d definitions) ref(name string, build func() node) node {
	if _, known := d[name]; !known {
		d[name] = nil
		d[name] = build()
	}
	return node{"$ref": "#/$defs/" + name}
}

func (d definitions) object(decl *schema.Decl, fields []*schema.Field, isStruct bool) node {
	properties, required := node{}, []string{}
	for _, f := range live(fields) {
		if isStruct {
			properties[f.Name] = d.of(f.Type).described(f.Doc)
		} else {
			properties[f.Name] = d.field(f)
		}
		if isStruct || f.Required {
			required = append(required, f.Name)
		}
		if u := f.Type.UnionOf(); u != nil {
			tag := anyOf(node{"enum": append([]string{"NONE"}, schema.Names(u.Members)...)}, integer(u.Base))
			if f.Type.Kind == schema.KindVector {
				tag = arrayOf(tag)
			}
			properties[f.TagName()] = orNull(f, tag)
		}
	}
	return node{"title": decl.Name, "type": "object", "properties": properties, "required": required}.described(decl.Doc)
}

func (d definitions) field(f *schema.Field) node {
	n := d.of(f.Type)
	switch {
	case f.NestedRoot != nil:
		n = anyOf(d.of(schema.Type{Kind: schema.KindTable, Table: f.NestedRoot}), n)
	case f.As == schema.AsMap:
		_, value := f.Entry()
		n = node{"type": "object", "additionalProperties": d.field(value)}
	case f.As == schema.AsTime:
		n = node{"type": []string{"string", "null"}, "format": "date-time"}
	case f.As == schema.AsDuration:
		n = node{"type": "string", "examples": []string{"1.5s"}}
	case f.As == schema.AsJSON:
		n = node{}
	}
	return orNull(f, n).described(f.Doc)
}

func orNull(f *schema.Field, n node) node {
	if kind := f.Type.Kind; !f.Required && (f.Optional || f.Nullable || kind == schema.KindTable || kind == schema.KindStruct) {
		return anyOf(n, node{"type": "null"})
	}
	return n
}

func (d definitions) of(t schema.Type) node {
	switch t.Kind {
	case schema.KindBool:
		return node{"type": "boolean"}
	case schema.KindString:
		return node{"type": "string"}
	case schema.KindFloat32, schema.KindFloat64:
		return anyOf(node{"type": "number"}, node{"enum": []string{"nan", "inf", "-inf"}})
	case schema.KindVector:
		return arrayOf(d.of(*t.Elem))
	case schema.KindArray:
		return node{"type": "array", "items": d.of(*t.Elem), "minItems": t.Len, "maxItems": t.Len}
	case schema.KindTable:
		return d.ref(t.Table.Name, func() node { return d.object(&t.Table.Decl, t.Table.Fields, false) })
	case schema.KindStruct:
		return d.ref(t.Struct.Name, func() node { return d.object(&t.Struct.Decl, t.Struct.Fields, true) })
	case schema.KindEnum:
		return d.ref(t.Enum.Name, func() node { return enum(t.Enum) })
	case schema.KindUnion:
		return d.ref(t.Union.Name, func() node { return d.union(t.Union) })
	default:
		return integer(t.Kind)
	}
}

func (d definitions) union(u *schema.Union) node {
	choices := []node{{"type": "null"}}
	for _, m := range u.Members {
		choices = append(choices, d.of(m.Type))
	}
	return anyOf(choices...).described(u.Doc)
}

// enum also allows a number, which is how a value without a name is written.
func enum(e *schema.Enum) node {
	named := node{"enum": schema.Names(e.Values)}
	if e.BitFlags {
		named = node{"type": "string", "examples": schema.Names(e.Values)}
	}
	return anyOf(named, integer(e.Base)).described(e.Doc)
}

func integer(kind schema.Kind) node {
	spare := 64 - 8*kind.Size()
	if kind.IsUnsigned() {
		return node{"type": "integer", "minimum": 0, "maximum": uint64(math.MaxUint64) >> spare}
	}
	return node{"type": "integer", "minimum": int64(math.MinInt64) >> spare, "maximum": int64(math.MaxInt64) >> spare}
}

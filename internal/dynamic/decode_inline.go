package dynamic

import (
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/codec"
)

// inline reads the scalar, struct or array at the start of b.
func (d *decoder) inline(ref codec.Ref, t schema.Type, b []byte) any {
	switch t.Kind {
	case schema.KindStruct:
		// Structs within structs take no bytes of their own.
		d.spend(ref, len(t.Struct.Fields))
		object := make(Object, len(t.Struct.Fields))
		for i, f := range t.Struct.Fields {
			object[i] = Member{f.Name, d.inline(ref, f.Type, b[f.Offset:])}
		}
		return object
	case schema.KindArray:
		return d.elements(ref, *t.Elem, b[:t.Size()])
	default:
		return scalarValue(t, load(b, t.Wire()))
	}
}

func (d *decoder) elements(ref codec.Ref, elem schema.Type, b []byte) any {
	if elem.Kind == schema.KindUint8 {
		return append([]byte{}, b...)
	}
	size := elem.Size()
	list := make([]any, len(b)/size)
	for i := range list {
		list[i] = d.inline(ref, elem, b[i*size:])
	}
	return list
}

func scalarValue(t schema.Type, bits uint64) any {
	if t.Kind == schema.KindEnum {
		if name := enumName(t.Enum, int64(bits)); name != "" {
			return name
		}
	}
	switch kind := t.Wire(); {
	case kind == schema.KindBool:
		return bits != 0
	case kind == schema.KindFloat32:
		return float32(floatFrom(bits, kind))
	case kind == schema.KindFloat64:
		return floatFrom(bits, kind)
	case kind.IsUnsigned():
		return bits
	default:
		return int64(bits)
	}
}

// enumName returns "" unless names account for all of n.
func enumName(e *schema.Enum, n int64) string {
	if v := e.ByNumber(n); v != nil {
		return v.Name
	}
	if !e.BitFlags {
		return ""
	}
	var names []string
	rest := n
	for _, v := range e.Values {
		if rest&v.Value != 0 && n&v.Value == v.Value {
			names, rest = append(names, v.Name), rest&^v.Value
		}
	}
	if rest != 0 {
		return ""
	}
	return strings.Join(names, " ")
}

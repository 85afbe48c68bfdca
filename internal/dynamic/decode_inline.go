package dynamic

import (
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/codec"
)

// inline reads the scalar, struct or array at the start of b.
func (d *decoder) inline(ref codec.Ref, t schema.Type, b []byte) {
	switch t.Kind {
	case schema.KindStruct:
		// Structs within structs take no bytes of their own.
		d.spend(ref, len(t.Struct.Fields))
		d.out.open("{}", true)
		for _, f := range t.Struct.Fields {
			d.out.key(f.Name)
			d.inline(ref, f.Type, b[f.Offset:])
		}
		d.out.close()
	case schema.KindArray:
		d.elements(ref, *t.Elem, b[:t.Size()])
	default:
		if d.out != (discard{}) {
			d.out.value(scalarValue(t, load(b, t.Wire())))
		}
	}
}

func (d *decoder) elements(ref codec.Ref, elem schema.Type, b []byte) {
	if elem.Kind == schema.KindUint8 {
		d.out.value(b)
		return
	}
	size, lines := elem.Size(), elem.Kind == schema.KindStruct
	for i := 0; i < len(b) && elem.Kind == schema.KindEnum && !lines; i += size {
		lines = enumName(elem.Enum, int64(load(b[i:], elem.Wire()))) != ""
	}
	d.out.open("[]", lines)
	for i := 0; i < len(b); i += size {
		d.inline(ref, elem, b[i:])
	}
	d.out.close()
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

package dynamic

import (
	"cmp"
	"slices"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/codec"
)

// elements appends the scalars or structs in a normal value.
func (e *encoder) elements(b []byte, elem schema.Type, hash string, v any) []byte {
	if data, ok := v.([]byte); ok && elem.Wire() == schema.KindUint8 {
		return append(b, data...)
	}
	list := e.list(v)
	if elem.Wire().IsScalar() {
		b = slices.Grow(b, list.len()*elem.Size())
	}
	for i := range list.len() {
		e.enterIndex(i)
		b = e.inline(b, elem, hash, list.at(i))
		e.leave()
	}
	return b
}

func (e *encoder) vector(out *codec.Encoder, f *schema.Field, v any) codec.Offset {
	elem := *f.Type.Elem
	if f.As == schema.AsMap {
		return e.mapVector(out, f, v)
	}
	if elem.Kind == schema.KindString || elem.Kind == schema.KindTable {
		list := e.list(v)
		order := e.tableOrder(elem.Table, list)
		return out.Offsets(list.len(), func(i int) codec.Offset {
			if order != nil {
				i = order[i]
			}
			e.enterIndex(i)
			defer e.leave()
			return e.referent(out, elem, list.at(i))
		})
	}
	align := max(elem.Align(), f.ForceAlign)
	switch _, isObject := v.(Object); {
	case isObject && f.NestedRoot != nil:
		nested, err := codec.Marshal(e.inner(f.NestedRoot, v))
		if err != nil {
			codec.Fail(err)
		}
		v = nested
	case isObject && f.Flexbuffer:
		e.mismatch("the flexbuffer as a list of bytes", v)
	case f.Flexbuffer:
		e.warn(f, "the list is written as the raw bytes of the flexbuffer, where flatc would make a FlexBuffer that holds the list")
	}
	data := sortStructs(elem.Struct, e.elements(nil, elem, f.Hash, v))
	if n := len(data); f.NestedRoot != nil {
		// A buffer's length is a multiple of the largest alignment in it.
		align = max(align, min(n&-n, schema.MaxAlign))
	}
	b, offset := out.Vector(len(data)/elem.Size(), elem.Size(), align)
	copy(b, data)
	return offset
}

func keyField(fields []*schema.Field) *schema.Field {
	for _, f := range fields {
		if f.Key && !f.Deprecated {
			return f
		}
	}
	return nil
}

// sortStructs orders the encoded structs in data, if they are structs with a key.
func sortStructs(s *schema.Struct, data []byte) []byte {
	if s == nil || keyField(s.Fields) == nil {
		return data
	}
	key := keyField(s.Fields)
	structs := slices.Collect(slices.Chunk(data, s.Size))
	slices.SortStableFunc(structs, func(a, b []byte) int { return compareKeys(key.Type, a[key.Offset:], b[key.Offset:]) })
	return slices.Concat(structs...)
}

// tableOrder returns the indexes of list by key, or nil unless it holds tables that have one.
func (e *encoder) tableOrder(t *schema.Table, list items) []int {
	if t == nil || keyField(t.Fields) == nil {
		return nil
	}
	key, keys, order := keyField(t.Fields), make([][]byte, list.len()), make([]int, list.len())
	for i := range order {
		order[i] = i
		e.enterIndex(i)
		v := e.arrange(&t.Decl, t.Fields, list.at(i))[key.ID]
		e.enterKey(key.Name)
		keys[i] = e.key(key, v)
		e.leave()
		e.leave()
	}
	slices.SortStableFunc(order, func(i, j int) int {
		if len(keys[i]) == 0 || len(keys[j]) == 0 {
			return len(keys[i]) - len(keys[j])
		}
		return compareKeys(key.Type, keys[i], keys[j])
	})
	return order
}

// key returns the bytes of a table's key, and none for an absent string or struct.
func (e *encoder) key(f *schema.Field, v any) []byte {
	switch kind := f.Type.Wire(); {
	case v == nil && kind.IsScalar():
		return scalarEntry(0, kind, defaultBits(f)).inline
	case v == nil:
		return nil
	case kind == schema.KindString:
		return []byte(e.text(v))
	default:
		return e.inline(nil, f.Type, f.Hash, v)
	}
}

func compareKeys(t schema.Type, a, b []byte) (order int) {
	switch kind := t.Wire(); {
	case kind == schema.KindString:
		return slices.Compare(a, b)
	case kind == schema.KindStruct:
		for _, f := range t.Struct.Fields {
			if order = compareKeys(f.Type, a[f.Offset:], b[f.Offset:]); order != 0 {
				break
			}
		}
		return order
	case kind == schema.KindArray:
		for i := 0; i < t.Size() && order == 0; i += t.Elem.Size() {
			order = compareKeys(*t.Elem, a[i:], b[i:])
		}
		return order
	case kind.IsFloat():
		return cmp.Compare(floatFrom(load(a, kind), kind), floatFrom(load(b, kind), kind))
	case kind.IsUnsigned():
		return cmp.Compare(load(a, kind), load(b, kind))
	default:
		return cmp.Compare(int64(load(a, kind)), int64(load(b, kind)))
	}
}

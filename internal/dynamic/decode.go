package dynamic

import (
	"errors"
	"fmt"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/codec"
)

// Options says how a message is shown.
type Options struct {
	// Defaults gives every field a key, with what generated code would read for
	// an absent one. Otherwise absent fields are left out.
	Defaults bool
	// Indent is one level of indentation. If it is empty, text is one line.
	Indent string
}

// maxNested is how many nested_flatbuffer levels are unpacked. Deeper ones stay bytes.
const maxNested = 8

// Decode returns as JSON text the FlatBuffer buf, whose root is table, which is
// of s. It checks buf as [codec.Unmarshal] does.
func Decode(s *schema.Schema, table *schema.Table, buf []byte, opts Options) ([]byte, error) {
	v, err := DecodeValue(s, table, buf, opts)
	if err != nil {
		return nil, err
	}
	return Format(v, opts.Indent)
}

// DecodeValue is [Decode] into a tree of values, which shares no memory with buf.
func DecodeValue(_ *schema.Schema, table *schema.Table, buf []byte, opts Options) (Object, error) {
	root := &tableReader{d: &decoder{defaults: opts.Defaults}, table: table}
	if err := codec.Unmarshal(buf, root); err != nil {
		return nil, err
	}
	return root.object, nil
}

// decoder is the state of one DecodeValue. Its methods fail by codec.Fail.
type decoder struct {
	defaults      bool
	depth, nested int
	// unpacked counts, roughly in bytes, all that was read. A nested buffer gets
	// a budget of its own from codec, so its share is charged to the outer one.
	unpacked int64
}

// spend charges what codec cannot see. The root has no ref, but is read only once.
func (d *decoder) spend(ref codec.Ref, size int) {
	d.unpacked += int64(size)
	if ref.Present() {
		ref.Spend(int64(size))
	}
}

// tableReader is a codec.Message that only decodes.
type tableReader struct {
	codec.Message
	d      *decoder
	table  *schema.Table
	ref    codec.Ref // that led here
	object Object
}

func (r *tableReader) DecodeTable(t codec.Table) {
	d := r.d
	if d.depth++; d.depth > codec.MaxDepth {
		codec.Fail(fmt.Errorf("%w: tables nest deeper than %d", codec.ErrLimit, codec.MaxDepth))
	}
	r.object = Object{}
	for _, f := range r.table.Fields {
		if f.Deprecated {
			continue
		}
		var tag, value any
		if f.Type.UnionOf() != nil {
			tag, value = d.unionField(t, f)
		} else {
			value = r.field(t, f)
		}
		if f.Required && tag == nil && value == nil {
			codec.Require(false, r.table.Name+"."+f.Name)
		}
		r.add(f, tag, value)
	}
	d.spend(r.ref, len(r.object))
	d.depth--
}

func (r *tableReader) add(f *schema.Field, tag, value any) {
	if r.d.defaults && tag == nil && value == nil {
		tag, value = absent(f)
	}
	if tag != nil || r.d.defaults && f.Type.UnionOf() != nil {
		r.object = append(r.object, Member{f.TagName(), tag})
	}
	if value != nil || r.d.defaults {
		r.object = append(r.object, Member{f.Name, value})
	}
}

// absent returns what an absent field reads as.
func absent(f *schema.Field) (tag, value any) {
	switch t := f.Type; {
	case f.Optional || f.Nullable || t.Kind == schema.KindTable || t.Kind == schema.KindStruct:
		return nil, nil
	case t.Kind == schema.KindUnion:
		return noMember, nil
	case t.UnionOf() != nil:
		return []any{}, []any{}
	case t.Kind == schema.KindVector && t.Elem.Kind == schema.KindUint8:
		return nil, []byte{}
	case t.Kind == schema.KindVector:
		return nil, []any{}
	case t.Kind == schema.KindString:
		return nil, f.Default.String
	default:
		return nil, scalarValue(t, defaultBits(f))
	}
}

func (r *tableReader) field(t codec.Table, f *schema.Field) any {
	if !t.Has(f.ID) {
		return nil
	}
	switch f.Type.Kind {
	case schema.KindVector:
		return r.d.vector(t.Ref(f.ID), f)
	case schema.KindString, schema.KindTable:
		return r.d.referent(t.Ref(f.ID), f.Type)
	case schema.KindStruct:
		r.d.spend(r.ref, f.Type.Size())
	}
	return r.d.inline(r.ref, f.Type, t.Field(f.ID, f.Type.Size()))
}

// referent reads a string, a table, or the struct that a union refers to.
func (d *decoder) referent(ref codec.Ref, t schema.Type) any {
	switch t.Kind {
	case schema.KindString:
		text := ref.Text()
		d.unpacked += int64(len(text))
		return text
	case schema.KindTable:
		ref.SpendTables(1, 32+8*len(t.Table.Fields))
		d.unpacked += 8
		r := &tableReader{d: d, table: t.Table, ref: ref}
		ref.Table(r)
		return r.object
	default:
		d.unpacked += int64(t.Size())
		return d.inline(ref, t, ref.Struct(t.Size()))
	}
}

func (d *decoder) open(ref codec.Ref, size int) codec.Vector {
	v := ref.Vector(size)
	d.unpacked += int64(len(v.Bytes()))
	return v
}

// references opens a vector of offsets, and makes a list for what they refer to.
func (d *decoder) references(ref codec.Ref) (codec.Vector, []any) {
	const interfaceSize = 16
	v := d.open(ref, 4)
	ref.Spend(interfaceSize * int64(v.Len()))
	return v, make([]any, v.Len())
}

func (d *decoder) vector(ref codec.Ref, f *schema.Field) any {
	elem := *f.Type.Elem
	if elem.Kind == schema.KindString || elem.Kind == schema.KindTable {
		v, list := d.references(ref)
		for i := range list {
			list[i] = d.referent(v.Ref(i), elem)
		}
		return list
	}
	data := d.open(ref, elem.Size()).Bytes()
	if f.NestedRoot != nil && d.nested < maxNested {
		if object, ok := d.unpack(ref, f.NestedRoot, data); ok {
			return object
		}
	}
	return d.elements(ref, elem, data)
}

// unpack reads a nested buffer. Generated code takes any bytes there, so a
// malformed one is no error.
func (d *decoder) unpack(ref codec.Ref, root *schema.Table, data []byte) (Object, bool) {
	inner := *d
	inner.nested, inner.unpacked = d.nested+1, 0
	r := &tableReader{d: &inner, table: root}
	err := codec.Unmarshal(data, r)
	if errors.Is(err, codec.ErrLimit) {
		codec.Fail(err)
	}
	ref.Spend(inner.unpacked)
	d.unpacked += inner.unpacked
	return r.object, err == nil
}

func (d *decoder) unionField(t codec.Table, f *schema.Field) (tag, value any) {
	u, ref := f.Type.UnionOf(), t.Ref(f.ID)
	if !ref.Present() {
		return nil, nil
	}
	size := u.Base.Size()
	if f.Type.Kind == schema.KindUnion {
		if b := t.Field(f.ID-1, size); b != nil && load(b, u.Base) != 0 {
			return d.member(ref, u, load(b, u.Base))
		}
		return nil, nil
	}
	var b []byte
	if t.Has(f.ID - 1) {
		b = d.open(t.Ref(f.ID-1), size).Bytes()
	}
	v, values := d.references(ref)
	if len(b)/size != v.Len() {
		codec.Fail(fmt.Errorf("malformed message: a vector of %d unions has %d tags", v.Len(), len(b)/size))
	}
	tags := make([]any, v.Len())
	for i := range tags {
		tags[i], values[i] = d.member(v.Ref(i), u, load(b[i*size:], u.Base))
	}
	return tags, values
}

// member never follows ref for a tag that the schema does not know.
func (d *decoder) member(ref codec.Ref, u *schema.Union, bits uint64) (tag, value any) {
	switch m := u.ByTag(int64(bits)); {
	case bits == 0:
		return noMember, nil
	case m == nil:
		return scalarValue(schema.Type{Kind: u.Base}, bits), nil
	default:
		return m.Name, d.referent(ref, m.Type)
	}
}

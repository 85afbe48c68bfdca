package dynamic

import (
	"errors"
	"fmt"
	"io"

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
func Decode(_ *schema.Schema, table *schema.Table, buf []byte, opts Options) ([]byte, error) {
	f := &formatter{indent: opts.Indent}
	if err := errors.Join(decode(f, table, buf, opts), f.err); err != nil {
		return nil, err
	}
	return f.out, nil
}

// DecodeTo is [Decode] without holding the text. It may have written a part
// when it finds a fault; [Check] finds that beforehand.
func DecodeTo(w io.Writer, table *schema.Table, buf []byte, opts Options) error {
	f := &formatter{indent: opts.Indent, w: w}
	if err := decode(f, table, buf, opts); err != nil {
		return err
	}
	f.flush()
	return f.err
}

// Check returns the fault, if any, that decoding would find in buf.
func Check(table *schema.Table, buf []byte, opts Options) error {
	return decode(discard{}, table, buf, opts)
}

// DecodeValue is [Decode] into a tree of values, which shares no memory with buf.
func DecodeValue(_ *schema.Schema, table *schema.Table, buf []byte, opts Options) (Object, error) {
	var t tree
	if err := decode(&t, table, buf, opts); err != nil {
		return nil, err
	}
	return t.root.(Object), nil
}

func decode(out sink, table *schema.Table, buf []byte, opts Options) error {
	return codec.Unmarshal(buf, &tableReader{d: &decoder{out: out, defaults: opts.Defaults}, table: table})
}

// decoder is the state of one decoding. Its methods fail by codec.Fail.
type decoder struct {
	out           sink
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
	d     *decoder
	table *schema.Table
	ref   codec.Ref     // that led here
	only  *schema.Field // if set, its value stands for the table
}

func (r *tableReader) DecodeTable(t codec.Table) {
	d := r.d
	if d.depth++; d.depth > codec.MaxDepth {
		codec.Fail(fmt.Errorf("%w: tables nest deeper than %d", codec.ErrLimit, codec.MaxDepth))
	}
	if r.only != nil {
		r.field(t, r.only, r.has(t, r.only))
	} else {
		r.fields(t)
	}
	d.depth--
}

func (r *tableReader) fields(t codec.Table) {
	d, keys := r.d, 0
	d.out.open("{}", true)
	for _, f := range r.table.Fields {
		if f.Deprecated {
			continue
		}
		present := r.has(t, f)
		if !present && !d.defaults {
			continue
		}
		if keys++; f.Type.UnionOf() != nil {
			d.unionField(t, f, present)
		} else {
			d.out.key(f.Name)
			r.field(t, f, present)
		}
	}
	d.out.close()
	d.spend(r.ref, keys)
}

// has reports whether a field is there, and fails if a required one is not.
func (r *tableReader) has(t codec.Table, f *schema.Field) bool {
	present := t.Has(f.ID)
	if present && f.Type.Kind == schema.KindUnion {
		present = unionTag(t, f) != 0
	}
	if f.Required && !present {
		codec.Require(false, r.table.Name+"."+f.Name)
	}
	return present
}

func (r *tableReader) field(t codec.Table, f *schema.Field, present bool) {
	switch d, kind := r.d, f.Type.Kind; {
	case f.As != "" && f.As != schema.AsArray:
		r.form(t, f, present)
	case !present:
		d.out.value(absent(f))
	case kind == schema.KindVector:
		d.vector(t.Ref(f.ID), f)
	case kind == schema.KindString || kind == schema.KindTable:
		d.referent(t.Ref(f.ID), f.Type)
	default:
		if kind == schema.KindStruct {
			d.spend(r.ref, f.Type.Size())
		}
		d.inline(r.ref, f.Type, t.Field(f.ID, f.Type.Size()))
	}
}

// absent returns what an absent field reads as.
func absent(f *schema.Field) any {
	switch t := f.Type; {
	case f.Optional || f.Nullable || t.Kind == schema.KindTable || t.Kind == schema.KindStruct:
		return nil
	case t.IsBytes():
		return []byte{}
	case t.Kind == schema.KindVector:
		return []any{}
	case t.Kind == schema.KindString:
		return f.Default.String
	default:
		return scalarValue(t, defaultBits(f))
	}
}

// referent reads a string, a table, or the struct that a union refers to.
func (d *decoder) referent(ref codec.Ref, t schema.Type) {
	switch t.Kind {
	case schema.KindString:
		d.out.value(d.text(ref))
	case schema.KindTable:
		d.spendTable(ref, t.Table)
		ref.Table(&tableReader{d: d, table: t.Table, ref: ref})
	default:
		d.unpacked += int64(t.Size())
		d.inline(ref, t, ref.Struct(t.Size()))
	}
}

func (d *decoder) spendTable(ref codec.Ref, t *schema.Table) {
	ref.SpendTables(1, 32+8*len(t.Fields))
	d.unpacked += 8
}

func (d *decoder) text(ref codec.Ref) string {
	text := ref.Text()
	d.unpacked += int64(len(text))
	return text
}

func (d *decoder) open(ref codec.Ref, size int) codec.Vector {
	v := ref.Vector(size)
	d.unpacked += int64(len(v.Bytes()))
	return v
}

// references opens a vector of offsets, and charges a list for what they refer to.
func (d *decoder) references(ref codec.Ref) codec.Vector {
	const interfaceSize = 16
	v := d.open(ref, 4)
	ref.Spend(interfaceSize * int64(v.Len()))
	return v
}

func (d *decoder) vector(ref codec.Ref, f *schema.Field) {
	elem := *f.Type.Elem
	if elem.Kind == schema.KindString || elem.Kind == schema.KindTable {
		v := d.references(ref)
		d.out.open("[]", true)
		for i := range v.Len() {
			d.referent(v.Ref(i), elem)
		}
		d.out.close()
		return
	}
	data := d.open(ref, elem.Size()).Bytes()
	if f.NestedRoot == nil || d.nested == maxNested || !d.unpack(ref, f.NestedRoot, data) {
		d.elements(ref, elem, data)
	}
}

// unpack reads a nested buffer. Generated code takes any bytes there, so a
// malformed one is no error, and must be known before any of it is shown.
func (d *decoder) unpack(ref codec.Ref, root *schema.Table, data []byte) bool {
	read := func(out sink) (int64, error) {
		inner := decoder{out: out, defaults: d.defaults, depth: d.depth, nested: d.nested + 1}
		err := codec.Unmarshal(data, &tableReader{d: &inner, table: root})
		return inner.unpacked, err
	}
	unpacked, err := read(discard{})
	if errors.Is(err, codec.ErrLimit) {
		codec.Fail(err)
	}
	ref.Spend(unpacked)
	d.unpacked += unpacked
	if err == nil && d.out != (discard{}) {
		_, err = read(d.out)
	}
	return err == nil
}

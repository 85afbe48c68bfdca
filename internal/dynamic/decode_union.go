package dynamic

import (
	"fmt"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/codec"
)

func unionTag(t codec.Table, f *schema.Field) uint64 {
	base := f.Type.Union.Base
	if b := t.Field(f.ID-1, base.Size()); b != nil {
		return load(b, base)
	}
	return 0
}

// unionField shows the two keys of a union, or of a vector of them.
func (d *decoder) unionField(t codec.Table, f *schema.Field, present bool) {
	u, ref := f.Type.UnionOf(), t.Ref(f.ID)
	d.out.key(f.TagName())
	switch {
	case f.Type.Kind == schema.KindUnion:
		var tag uint64
		if present {
			tag = unionTag(t, f)
		}
		d.out.value(memberName(u, tag))
		if d.defaults || u.ByTag(int64(tag)) != nil {
			d.out.key(f.Name)
			d.member(ref, u, tag)
		}
	case present:
		d.unionVector(t, f)
	default:
		d.out.value(absent(f))
		d.out.key(f.Name)
		d.out.value(absent(f))
	}
}

func (d *decoder) unionVector(t codec.Table, f *schema.Field) {
	u := f.Type.UnionOf()
	size := u.Base.Size()
	var tags []byte
	if t.Has(f.ID - 1) {
		tags = d.open(t.Ref(f.ID-1), size).Bytes()
	}
	v := d.references(t.Ref(f.ID))
	if len(tags)/size != v.Len() {
		codec.Fail(fmt.Errorf("malformed message: a vector of %d unions has %d tags", v.Len(), len(tags)/size))
	}
	d.out.open("[]", true)
	for i := range v.Len() {
		d.out.value(memberName(u, load(tags[i*size:], u.Base)))
	}
	d.out.close()
	d.out.key(f.Name)
	d.out.open("[]", true)
	for i := range v.Len() {
		d.member(v.Ref(i), u, load(tags[i*size:], u.Base))
	}
	d.out.close()
}

// memberName returns the number of a tag that the schema does not know.
func memberName(u *schema.Union, tag uint64) any {
	if m := u.ByTag(int64(tag)); m != nil {
		return m.Name
	} else if tag == 0 {
		return noMember
	}
	return scalarValue(schema.Type{Kind: u.Base}, tag)
}

// member never follows ref for a tag that the schema does not know.
func (d *decoder) member(ref codec.Ref, u *schema.Union, tag uint64) {
	if m := u.ByTag(int64(tag)); m != nil {
		d.referent(ref, m.Type)
	} else {
		d.out.value(nil)
	}
}

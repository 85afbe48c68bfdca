package dynamic

import (
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/codec"
)

// noMember is the name of tag 0.
const noMember = "NONE"

// unionField writes a union, or a vector of them, from its two keys.
func (e *encoder) unionField(out *codec.Encoder, f *schema.Field, tag, value any) []entry {
	u := f.Type.UnionOf()
	if tag == nil {
		if value != nil {
			e.enterKey(f.Name)
			e.failf("add the key %q to say which member of %s this is%s", f.TagName(), u.Name, choices(schema.Names(u.Members)))
		}
		return nil
	}
	if f.Type.Kind == schema.KindVector {
		return e.unionVector(out, f, tag, value)
	}
	e.enterKey(f.TagName())
	m := e.member(u, tag)
	e.leave()
	e.enterKey(f.Name)
	defer e.leave()
	if target := e.memberValue(out, m, value); target != 0 {
		return []entry{scalarEntry(f.ID-1, u.Base, uint64(m.Value)), offsetEntry(f.ID, target)}
	}
	return nil
}

func (e *encoder) unionVector(out *codec.Encoder, f *schema.Field, tag, value any) []entry {
	u := f.Type.UnionOf()
	e.enterKey(f.TagName())
	names := e.list(normal(tag))
	members := make([]*schema.Member, names.len())
	for i := range members {
		e.enterIndex(i)
		members[i] = e.member(u, names.at(i))
		e.leave()
	}
	e.leave()

	e.enterKey(f.Name)
	defer e.leave()
	list := e.list(normal(value))
	if list.len() != len(members) {
		e.failf("it has %d elements, but %s has %d", list.len(), f.TagName(), len(members))
	}
	values := out.Offsets(list.len(), func(i int) codec.Offset {
		e.enterIndex(i)
		defer e.leave()
		return e.memberValue(out, members[i], list.at(i))
	})
	size := u.Base.Size()
	b, tags := out.Vector(list.len(), size, size)
	clear(b)
	for i, m := range members {
		if m != nil {
			store(b[i*size:], u.Base, uint64(m.Value))
		}
	}
	return []entry{offsetEntry(f.ID-1, tags), offsetEntry(f.ID, values)}
}

// member returns the member that a name or a tag stands for, or nil for none.
func (e *encoder) member(u *schema.Union, v any) *schema.Member {
	v = normal(v)
	if name, _ := textOf(v); name != "" && isLetter(int(name[0])) {
		m := u.Member(strings.ReplaceAll(name, ".", "_"))
		if m == nil && name != noMember {
			e.failf("%s has no member %.40q%s", u.Name, name, advice(name, schema.Names(u.Members)))
		}
		return m
	}
	if _, _, err := toInteger(v); err != nil {
		e.mismatch("the name of a member of "+u.Name, v)
	}
	tag := int64(e.integer(schema.Type{Kind: u.Base}, v))
	m := u.ByTag(tag)
	if m == nil && tag != 0 {
		e.failf("%s has no member with tag %s", u.Name, u.Base.FormatInt(tag))
	}
	return m
}

func (e *encoder) memberValue(out *codec.Encoder, m *schema.Member, v any) codec.Offset {
	switch {
	case m != nil && v != nil:
		return e.referent(out, m.Type, v)
	case m != nil:
		e.failf("the value of member %s is missing", m.Name)
	case v != nil:
		e.mismatch("null, since the member is "+noMember, normal(v))
	}
	return 0
}

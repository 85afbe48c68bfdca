package idl

import (
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

func (r *resolver) buildTable(d *objectDecl) {
	t := d.symbol.typ.Table
	t.Decl = r.decl(&d.header, t.Name)
	t.Fields = r.fields(d)
	slots := 0
	for i, f := range t.Fields {
		if f.Type.Kind == schema.KindArray {
			r.errorf(d.fields[i].typ.start, "a table cannot hold an array; wrap it in a struct, or use [%s]", d.fields[i].typ.name.text)
		}
		slots += slotsOf(f)
		f.ID = slots - 1
	}
	if slots > schema.MaxFieldID+1 {
		r.errorf(d.name.place, "%s has more than the limit of %d fields", t.Name, schema.MaxFieldID+1)
	}
	if slices.ContainsFunc(d.fields, func(f *fieldDecl) bool { return f.attrs.find("id") != nil }) {
		r.explicitIDs(d, t.Fields)
	}
	slices.SortFunc(t.Fields, func(a, b *schema.Field) int { return a.ID - b.ID })
	r.out.Tables = append(r.out.Tables, t)
}

// slotsOf counts a union's hidden type tag.
func slotsOf(f *schema.Field) int {
	if element(f.Type).Kind == schema.KindUnion {
		return 2
	}
	return 1
}

func (r *resolver) explicitIDs(d *objectDecl, fields []*schema.Field) {
	owners, sound := map[int]string{}, !d.broken
	for i, f := range fields {
		sound = r.explicitID(d.fields[i], f, owners) && sound && f.Type.Kind != 0
	}
	for id := 0; sound && id < len(owners); id++ {
		if owners[id] == "" {
			r.errorf(d.name.place, "no field of %s has id %d; ids run from 0 without gaps, so keep a removed field and mark it deprecated", d.name.text, id)
			return
		}
	}
}

func (r *resolver) explicitID(d *fieldDecl, f *schema.Field, owners map[int]string) bool {
	a := d.attrs.find("id")
	if a == nil {
		r.errorf(d.name.place, "field %s needs an id, because other fields of its table have one", f.Name)
		return false
	}
	id, err := parseInteger(a.text(), schema.KindUint16)
	if err != nil {
		r.errorf(a.at(), "invalid id: %v", err)
		return false
	}
	f.ID = int(id)
	const unionRule = "a union takes two ids, the one it names and the one before"
	if slotsOf(f) > f.ID+1 {
		r.errorf(a.at(), "%s cannot have id 0: %s", f.Name, unionRule)
		return false
	}
	for slot := f.ID; slot > f.ID-slotsOf(f); slot-- {
		if owner := owners[slot]; owner != "" {
			r.errorf(a.at(), "%s and %s both take id %d", owner, slotName(f, slot), slot)
			return false
		}
		owners[slot] = slotName(f, slot)
	}
	return true
}

func slotName(f *schema.Field, slot int) string {
	if slot == f.ID {
		return f.Name
	}
	return "the type tag of union " + f.Name
}

func (r *resolver) buildStruct(d *objectDecl) {
	s := d.symbol.typ.Struct
	s.Decl = r.decl(&d.header, s.Name)
	s.Fields = r.fields(d)
	var size int64
	for i, f := range s.Fields {
		if !r.fitsStruct(d, d.fields[i].typ, f.Type) {
			continue
		}
		s.Align = max(s.Align, f.Type.Align())
		size = alignUp(size, f.Type.Align())
		if f.Offset = int(size); size > maxFieldOffset {
			r.errorf(d.fields[i].name.place, "field %s starts at byte %d of its struct, past the limit of %d", f.Name, size, maxFieldOffset)
			break
		}
		size += int64(element(f.Type).Size()) * int64(max(f.Type.Len, 1))
	}
	if a := d.attrs.find("force_align"); a != nil {
		if align, ok := alignment(a, s.Align); ok {
			s.Align = align
		} else {
			r.errorf(a.at(), "force_align must be a power of two from %d to %d", s.Align, maxAlign)
		}
	}
	switch size = alignUp(size, s.Align); {
	case len(d.fields) == 0 && !d.broken:
		r.errorf(d.name.place, "struct %s has no fields; only a table can be empty", d.name.text)
	case size > schema.MaxStructBytes:
		r.errorf(d.name.place, "struct %s takes %d bytes, more than the limit of %d", d.name.text, size, schema.MaxStructBytes)
	case d.symbol.depth >= schema.MaxStructDepth:
		r.errorf(d.name.place, "structs are nested deeper than the limit of %d", schema.MaxStructDepth)
		d.symbol.depth = 0
	default:
		s.Size = int(size)
	}
	d.symbol.built = true
	r.out.Structs = append(r.out.Structs, s)
}

func (r *resolver) fitsStruct(d *objectDecl, expr *typeExpr, t schema.Type) bool {
	inner := element(t)
	switch {
	case t.Kind == 0:
	case t.Kind == schema.KindVector || !inner.Wire().IsScalar() && inner.Kind != schema.KindStruct:
		r.errorf(expr.start, "a struct holds scalars, enums, structs and arrays of them, not %s; make %s a table", t, d.name.text)
	case inner.Kind != schema.KindStruct:
		return true
	case expr.symbol == d.symbol:
		r.errorf(expr.start, "struct %s cannot contain itself; make it a table", d.name.text)
	case !expr.symbol.built:
		r.errorf(expr.start, "struct %s (%s) must be declared before a struct that contains it", inner, expr.symbol.at.pos())
	default:
		d.symbol.depth = max(d.symbol.depth, expr.symbol.depth+1)
		return true
	}
	return false
}

func alignUp(n int64, align int) int64 { return (n + int64(align) - 1) &^ (int64(align) - 1) }

func alignment(a *attribute, least int) (int, bool) {
	n, err := parseInteger(a.text(), schema.KindUint8)
	return int(n), err == nil && n >= int64(least) && n <= maxAlign && n&(n-1) == 0
}

// fields builds one Field for each of d.fields, in that order.
func (r *resolver) fields(d *objectDecl) []*schema.Field {
	fields := make([]*schema.Field, len(d.fields))
	names, types := map[string]place{}, map[string]schema.Type{}
	key := ""
	for i, decl := range d.fields {
		f := r.field(decl, d.isStruct)
		fields[i], types[f.Name] = f, f.Type
		r.unique(names, "field", f.Name, decl.name.place)
		if f.Key && key != "" {
			r.errorf(decl.name.place, "%s cannot be a key: %s already is", f.Name, key)
		} else if f.Key {
			key = f.Name
		}
	}
	for _, decl := range d.fields {
		r.checkClash(decl.name, types)
	}
	return fields
}

// accessorSuffixes are the names that flatc adds beside a field of some kind.
var accessorSuffixes = map[string]schema.Kind{
	"_type": schema.KindUnion, "Type": schema.KindUnion,
	"_length": schema.KindVector, "Length": schema.KindVector,
	"_byte_vector": schema.KindString, "ByteVector": schema.KindString,
}

func (r *resolver) checkClash(name token, types map[string]schema.Type) {
	for suffix, kind := range accessorSuffixes {
		other, ok := strings.CutSuffix(name.text, suffix)
		if t := types[other]; ok && (t.Kind == kind || suffix == "_type" && element(t).Kind == kind) {
			r.errorf(name.place, "field %s clashes with what flatc generates for the %s %s; rename it", name.text, kind, other)
		}
	}
}

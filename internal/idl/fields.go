package idl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

func (r *resolver) field(d *fieldDecl, inStruct bool) *schema.Field {
	f := &schema.Field{Decl: r.decl(&d.header, d.name.text), Type: r.typeOf(d.typ)}
	if f.Type.Kind == 0 {
		return f
	}
	r.fieldDefault(d, f, inStruct)
	for _, a := range d.attrs {
		if f.Attrs[a.name.text] != a.text() {
			continue // repeated
		}
		if problem := r.applyAttribute(a, d, f, inStruct); problem != "" {
			r.errorf(a.name.place, "%s %s", a.name.text, problem)
		}
	}
	if f.Key && f.Type.Kind == schema.KindString {
		f.Required = true
	}
	if r.flag(d.attrs, "nullable") {
		r.nullable(d, f)
	}
	if a := d.attrs.find("as"); a != nil {
		r.form(a, f, inStruct)
	}
	return f
}

// applyAttribute acts on one of flatc's own attributes, and returns what is wrong with it, if anything.
func (r *resolver) applyAttribute(a *attribute, d *fieldDecl, f *schema.Field, inStruct bool) string {
	kind, inner := f.Type.Kind, element(f.Type)
	isBytes := kind == schema.KindVector && inner.Wire() == schema.KindUint8
	switch a.name.text {
	case "deprecated":
		f.Deprecated = true
		return unless(!inStruct, "does not apply in a struct, whose layout is fixed")
	case "required":
		f.Required = true
		return unless(!inStruct && !f.Type.Wire().IsScalar(), "does not apply to a scalar or in a struct: those always have a value")
	case "key":
		f.Key = true
		sortable := inner.Wire().IsScalar() || inner.Kind == schema.KindString || inner.Kind == schema.KindStruct
		return unless(sortable && kind != schema.KindVector && !f.Optional, "applies to a string, struct, array, or scalar that is not optional")
	case "hash":
		f.Hash = a.text()
		return checkHash(f)
	case "nested_flatbuffer":
		if d.nested == nil {
			return `needs the root table in quotes, as in nested_flatbuffer: "Monster"`
		}
		f.NestedRoot = r.typeOf(d.nested).Table
		return unless(isBytes, "applies only to [ubyte]")
	case "flexbuffer":
		f.Flexbuffer = true
		return unless(isBytes, "applies only to [ubyte]")
	case "force_align":
		r.vectorAlignment(a, f)
	case "offset64", "vector64":
		return fmt.Sprintf("on field %s asks for 64-bit offsets, which pluginart does not support", f.Name)
	case "shared":
		return unless(kind == schema.KindString, "applies only to a string")
	case "cpp_type":
		_, hashed := f.Attrs["hash"]
		return unless(hashed, "applies only to a field with a hash")
	case "native_custom_alloc":
		return "applies to a table or struct, not to a field"
	case "native_inline":
		ok := kind == schema.KindStruct || kind == schema.KindVector && (inner.Kind == schema.KindStruct || inner.Kind == schema.KindTable)
		return unless(ok, "applies only to a struct, or a vector of structs or tables")
	}
	return ""
}

func unless(ok bool, problem string) string {
	if ok {
		return ""
	}
	return problem
}

func checkHash(f *schema.Field) string {
	kind := element(f.Type).Wire()
	if f.Type.Kind == schema.KindArray || !kind.IsInteger() || kind.Size() == 1 {
		return "applies only to integers of 16, 32 or 64 bits"
	}
	known := []string{fmt.Sprintf("fnv1_%d", 8*kind.Size()), fmt.Sprintf("fnv1a_%d", 8*kind.Size())}
	return unless(slices.Contains(known, f.Hash), fmt.Sprintf("of %s must be %s", kind, strings.Join(known, " or ")))
}

// vectorAlignment only warns, because flatc accepts any value in a schema.
func (r *resolver) vectorAlignment(a *attribute, f *schema.Field) {
	if f.Type.Kind != schema.KindVector {
		return
	}
	if align, ok := alignment(a, 1); ok {
		f.ForceAlign = align
	} else {
		r.warnf(a.at(), "force_align is ignored: it must be a power of two up to %d", maxAlign)
	}
}

// nullable only warns, because other tools have attributes of this name.
func (r *resolver) nullable(d *fieldDecl, f *schema.Field) {
	at := d.attrs.find("nullable").name.place
	switch kind := f.Type.Kind; {
	case f.Type.Wire().IsScalar() && !f.Optional:
		r.warnf(at, `nullable is ignored on a scalar; make it optional with "= null"`)
	case kind != schema.KindString && kind != schema.KindVector:
	case f.Required || d.value != nil:
		r.warnf(at, "nullable is ignored on a field that is required or has a default")
	default:
		f.Nullable = true
	}
}

package idl

import (
	"maps"
	"math"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

// resolver builds the model from bound declarations, and checks it.
type resolver struct {
	binder
	out        *schema.Schema
	attributes map[string]bool // declared so far
	services   map[string]place
	unions     []*enumDecl
	forms      map[*schema.Field]place
	incomplete bool
}

const (
	flatcAttributes = `bit_flags cpp_ptr_type cpp_ptr_type_get cpp_str_flex_ctor cpp_str_type cpp_type
		csharp_partial deprecated flexbuffer force_align hash id idempotent key native_custom_alloc
		native_default native_inline native_type native_type_pack_name nested_flatbuffer offset64
		original_order private required shared streaming vector64`
	identifierBytes = 4
)

func resolve(rep *report, sources []*Source, incomplete bool) *schema.Schema {
	r := &resolver{
		binder:     binder{report: rep, enums: map[string]*symbol{}, objects: map[string]*symbol{}, awaited: map[string]*symbol{}},
		out:        &schema.Schema{},
		attributes: map[string]bool{},
		services:   map[string]place{},
		forms:      map[*schema.Field]place{},
		incomplete: incomplete,
	}
	for name := range strings.FieldsSeq(flatcAttributes) {
		r.attributes[name] = true
	}
	lost := map[string]bool{}
	for _, source := range sources {
		for _, decl := range source.decls {
			r.bind(decl)
		}
		for _, name := range source.lost {
			lost[name] = true
		}
	}
	if !incomplete {
		r.reportUnknown(lost)
	}
	for _, source := range sources {
		r.out.Root, r.out.FileIdentifier = nil, "" // only the root file's count
		for _, decl := range source.decls {
			r.build(decl)
		}
	}
	if len(r.errors) == 0 {
		r.settleForms()
	}
	if len(r.out.Services) == 0 && len(r.errors) == 0 {
		r.impliedServices()
	}
	return r.out
}

func (r *resolver) build(decl any) {
	switch d := decl.(type) {
	case *attributeDecl:
		r.attributes[d.name.text] = true
	case *objectDecl:
		if d.isStruct {
			r.buildStruct(d)
		} else {
			r.buildTable(d)
		}
	case *enumDecl:
		if d.isUnion {
			r.buildUnion(d)
		} else {
			r.buildEnum(d)
		}
	case *serviceDecl:
		r.buildService(d)
	case *rootDecl:
		r.out.Root = r.table(d.typ, "root_type")
	case *identifierDecl:
		if r.out.FileIdentifier = d.value.text; len(d.value.text) != identifierBytes {
			r.errorf(d.value.place, "a file_identifier is exactly %d bytes, not %d", identifierBytes, len(d.value.text))
		}
	}
}

// decl checks the attributes of h and returns its part of the model.
func (r *resolver) decl(h *header, name string) schema.Decl {
	d := schema.Decl{Name: name, Doc: h.doc, Pos: h.name.pos()}
	if len(h.attrs) > 0 {
		d.Attrs = make(map[string]string, len(h.attrs))
	}
	for _, a := range h.attrs {
		r.checkAttribute(a)
		if _, repeated := d.Attrs[a.name.text]; repeated {
			r.warnf(a.name.place, "attribute %s is repeated; the first one counts", a.name.text)
			continue
		}
		d.Attrs[a.name.text] = a.text()
	}
	return d
}

func (r *resolver) checkAttribute(a *attribute) {
	if name := a.name.text; !r.attributes[name] && !r.incomplete {
		remedy := r.hint(name, maps.Keys(r.attributes))
		if remedy == "" || name == "as" { // which is but two letters from "id"
			remedy = `; declare it first with: attribute "` + name + `";`
		}
		r.errorf(a.name.place, "unknown attribute %q%s", name, remedy)
	}
	if a.value != nil && a.value.kind == tokenInt {
		if _, err := parseInteger(a.value.text, schema.KindInt32); err != nil {
			r.errorf(a.at(), "%v; put it in quotes", err)
		}
	}
}

// flag reads one of pluginart's own yes-or-no attributes. With any other value
// the name belongs to some other tool.
func (r *resolver) flag(attrs attributes, name string) bool {
	a := attrs.find(name)
	if a == nil {
		return false
	}
	switch a.text() {
	case "", "1", "true":
		return true
	case "0", "false":
	default:
		r.warnf(a.at(), "%s is ignored: pluginart's attribute of that name takes no value", name)
	}
	return false
}

// typeOf returns the type that t stands for. Its Kind is zero after an error.
func (r *resolver) typeOf(t *typeExpr) schema.Type {
	named := schema.Type{Kind: builtinTypes[t.name.text]}
	if t.symbol != nil {
		named = t.symbol.typ
	}
	if !t.series || named.Kind == 0 {
		return named
	}
	if t.length == nil {
		return schema.Type{Kind: schema.KindVector, Elem: &named}
	}
	n, err := parseInteger(t.length.text, schema.KindUint16)
	if err != nil || n == 0 {
		r.errorf(t.length.place, "the length of an array is from 1 to %d", math.MaxUint16)
		return schema.Type{}
	}
	return schema.Type{Kind: schema.KindArray, Elem: &named, Len: int(n)}
}

// table returns the table that t names, or nil after an error.
func (r *resolver) table(t *typeExpr, role string) *schema.Table {
	typ := r.typeOf(t)
	if typ.Kind != 0 && typ.Kind != schema.KindTable {
		r.errorf(t.start, "%s must be a table, and %s is not; wrap it in one", role, t.name.text)
	}
	return typ.Table
}

// unique reports whether name is new in seen, and adds it.
func (r *resolver) unique(seen map[string]place, what, name string, at place) bool {
	if earlier, ok := seen[name]; ok {
		r.errorf(at, "%s %s is already declared at %s", what, name, earlier.pos())
		return false
	}
	seen[name] = at
	return true
}

// element returns the element of a vector or array, and any other type as it is.
func element(t schema.Type) schema.Type {
	if t.Elem != nil {
		return *t.Elem
	}
	return t
}

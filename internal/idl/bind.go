package idl

import (
	"cmp"
	"fmt"
	"maps"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

var builtinTypes = map[string]schema.Kind{
	"bool": schema.KindBool, "string": schema.KindString,
	"byte": schema.KindInt8, "int8": schema.KindInt8, "ubyte": schema.KindUint8, "uint8": schema.KindUint8,
	"short": schema.KindInt16, "int16": schema.KindInt16, "ushort": schema.KindUint16, "uint16": schema.KindUint16,
	"int": schema.KindInt32, "int32": schema.KindInt32, "uint": schema.KindUint32, "uint32": schema.KindUint32,
	"long": schema.KindInt64, "int64": schema.KindInt64, "ulong": schema.KindUint64, "uint64": schema.KindUint64,
	"float": schema.KindFloat32, "float32": schema.KindFloat32, "double": schema.KindFloat64, "float64": schema.KindFloat64,
}

// symbol is a named type. Until its declaration is met, typ is zero.
type symbol struct {
	typ   schema.Type
	at    place
	built bool // the second walk has passed its declaration

	depth   int              // of a struct
	values  map[string]int64 // of an enum
	numbers map[int64]bool
}

// binder gives each type name its symbol, in one walk and by flatc's rules:
// a name means what is declared so far in the nearest enclosing namespace, and
// otherwise the next table or struct that is declared under the name as written.
type binder struct {
	*report
	enums   map[string]*symbol // and unions
	objects map[string]*symbol
	awaited map[string]*symbol // by the name as written
	uses    []use              // of awaited symbols
}

type use struct {
	namespace string
	typ       *typeExpr
}

// lookup searches namespace and then those around it.
func lookup(namespace, name string, tables ...map[string]*symbol) *symbol {
	for {
		full := qualify(namespace, name)
		for _, symbols := range tables {
			if s := symbols[full]; s != nil {
				return s
			}
		}
		if namespace == "" {
			return nil
		}
		namespace = namespace[:max(strings.LastIndexByte(namespace, '.'), 0)]
	}
}

func (b *binder) bind(decl any) {
	switch d := decl.(type) {
	case *objectDecl:
		b.declareObject(d)
		for _, f := range d.fields {
			b.bindField(f)
		}
	case *enumDecl:
		if d.base != nil {
			b.bindType(d.namespace, d.base)
		}
		b.declareEnum(d)
		for _, v := range d.values {
			if v.aliased {
				b.bindType(d.namespace, v.typ)
			} else if d.isUnion {
				b.bindObject(d.namespace, v.typ)
			}
		}
	case *serviceDecl:
		for _, m := range d.methods {
			b.bindType(d.namespace, m.request)
			b.bindType(d.namespace, m.response)
		}
	case *rootDecl:
		b.bindRoot(d)
	}
}

func (b *binder) declare(symbols map[string]*symbol, h *header, s *symbol) {
	s.at = h.name.place
	name := h.fullName()
	for _, earlier := range []*symbol{b.objects[name], b.enums[name]} {
		if earlier != nil {
			b.errorf(s.at, "%s is already declared at %s", name, earlier.at.pos())
			return
		}
	}
	symbols[name] = s
}

func (b *binder) declareObject(d *objectDecl) {
	// Of the two spellings that may await this declaration, flatc fills only the first.
	d.symbol = &symbol{}
	for _, name := range []string{d.name.text, d.fullName()} {
		if s := b.awaited[name]; s != nil {
			d.symbol = s
			delete(b.awaited, name)
			break
		}
	}
	decl := schema.Decl{Name: d.fullName()}
	d.symbol.typ = schema.Type{Kind: schema.KindTable, Table: &schema.Table{Decl: decl}}
	if d.isStruct {
		d.symbol.typ = schema.Type{Kind: schema.KindStruct, Struct: &schema.Struct{Decl: decl, Align: 1}}
	}
	b.declare(b.objects, &d.header, d.symbol)
}

func (b *binder) declareEnum(d *enumDecl) {
	decl := schema.Decl{Name: d.fullName()}
	d.symbol = &symbol{typ: schema.Type{Kind: schema.KindEnum, Enum: &schema.Enum{Decl: decl}}}
	if d.isUnion {
		d.symbol.typ = schema.Type{Kind: schema.KindUnion, Union: &schema.Union{Decl: decl}}
	}
	b.declare(b.enums, &d.header, d.symbol)
}

func (b *binder) bindField(f *fieldDecl) {
	if b.findObject(f.namespace, f.name.text) != nil {
		b.errorf(f.name.place, "field %s has the name of a table or struct; rename one of them", f.name.text)
	}
	b.bindType(f.namespace, f.typ)
	if a := f.attrs.find("nested_flatbuffer"); a != nil && a.value != nil && a.value.kind == tokenString {
		f.nested = &typeExpr{start: a.at(), name: *a.value}
		b.bindObject(f.namespace, f.nested)
	}
}

func (b *binder) bindType(namespace string, t *typeExpr) {
	if builtinTypes[t.name.text] != 0 {
		return
	}
	if t.symbol = lookup(namespace, t.name.text, b.enums); t.symbol == nil {
		b.bindObject(namespace, t)
	}
}

func (b *binder) findObject(namespace, name string) *symbol {
	if s := b.awaited[name]; s != nil {
		return s
	}
	return lookup(namespace, name, b.objects, b.awaited)
}

func (b *binder) bindObject(namespace string, t *typeExpr) {
	if t.symbol = b.findObject(namespace, t.name.text); t.symbol == nil {
		t.symbol = &symbol{}
		b.awaited[t.name.text] = t.symbol
	}
	if t.symbol.typ.Kind == 0 {
		b.uses = append(b.uses, use{namespace, t})
	}
}

// bindRoot differs from other uses: it looks neither ahead nor in enclosing namespaces.
func (b *binder) bindRoot(d *rootDecl) {
	d.typ.symbol = &symbol{}
	for _, name := range []string{qualify(d.namespace, d.typ.name.text), d.typ.name.text} {
		for _, s := range []*symbol{b.awaited[name], b.objects[name]} {
			if s != nil {
				d.typ.symbol = s
			}
		}
	}
	b.uses = append(b.uses, use{d.namespace, d.typ})
}

// reportUnknown explains each use that no declaration came for.
func (b *binder) reportUnknown(lost map[string]bool) {
	for _, u := range b.uses {
		name := u.typ.name
		if u.typ.symbol.typ.Kind == 0 && !b.full() && !lost[shortName(name.text)] {
			b.errorf(name.place, "%s", b.explainUnknown(u.namespace, name.text))
		}
	}
}

func (b *binder) explainUnknown(namespace, name string) string {
	if s := lookup(namespace, name, b.enums); s != nil {
		return fmt.Sprintf("%s %s (%s) must be declared before it is used, and cannot stand for a table or struct",
			s.typ.Kind, s.typ, s.at.pos())
	}
	if s := lookup(namespace, name, b.objects); s != nil {
		return fmt.Sprintf("flatc cannot find %s (%s) from here; declare it first, and spell it %s wherever it is used earlier",
			name, s.at.pos(), s.typ)
	}
	if name == "string" {
		return "a string in a union needs a name, as in Text:string"
	}
	return fmt.Sprintf("unknown type %q%s", name, b.typeHint(namespace, name))
}

// typeHint suggests a type of that name in another namespace, or one that is spelled alike.
func (b *binder) typeHint(namespace, name string) string {
	if !b.mayHint() {
		return ""
	}
	b.compared += len(b.objects) + len(b.enums)
	spellings, elsewhere := maps.Clone(builtinTypes), ""
	for _, symbols := range []map[string]*symbol{b.objects, b.enums} {
		for full, s := range symbols {
			short := shortName(full)
			spellings[full] = s.typ.Kind
			if lookup(namespace, short, symbols) == s {
				spellings[short] = s.typ.Kind
			}
			if short == shortName(name) && (elsewhere == "" || full < elsewhere) {
				elsewhere = full
			}
		}
	}
	if elsewhere == "" {
		elsewhere = foreignTypes[name]
	}
	if elsewhere != "" {
		return fmt.Sprintf("; did you mean %q?", elsewhere)
	}
	return cmp.Or(formHint(name), b.hint(name, maps.Keys(spellings)))
}

// foreignTypes maps type names of other languages to those of FlatBuffers.
var foreignTypes = map[string]string{"bytes": "[ubyte]", "boolean": "bool", "integer": "int", "str": "string", "char": "byte"}

func shortName(name string) string { return name[strings.LastIndexByte(name, '.')+1:] }

package schema

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// Limits on a schema, however it was read.
const (
	MaxDescriptorBytes = 8 << 20
	MaxNameBytes       = 1024    // with the namespace
	MaxFieldID         = 32764   // the last slot that a vtable's 16-bit size can reach
	MaxArrayLen        = 65535   // elements of a fixed array
	MaxStructBytes     = 1 << 30 // size of a struct
	MaxStructDepth     = 64      // structs within structs
	MaxAlign           = 256     // force_align
)

var (
	bareName   = regexp.MustCompile(`^[A-Za-z_]\w*$`)
	dottedName = regexp.MustCompile(`^[A-Za-z_]\w*(\.[A-Za-z_]\w*)*$`)
)

// ParseDescriptor reads a descriptor or a canonical form. It trusts nothing in
// data, and ignores keys that it does not know.
func ParseDescriptor(data []byte) (*Schema, error) {
	s, err := parseDescriptor(data)
	if err != nil {
		return nil, fmt.Errorf("invalid descriptor: %w", err)
	}
	return s, nil
}

func parseDescriptor(data []byte) (*Schema, error) {
	if len(data) > MaxDescriptorBytes {
		return nil, fmt.Errorf("%d bytes is over the limit of %d", len(data), MaxDescriptorBytes)
	}
	// Another format may have another shape, so its number is read alone.
	var head struct{ Format int }
	if err := json.Unmarshal(data, &head); err != nil {
		return nil, err
	}
	switch {
	case head.Format > descriptorFormat:
		return nil, fmt.Errorf("format %d is newer than format %d, which this pluginart reads: upgrade it", head.Format, descriptorFormat)
	case head.Format < 1:
		return nil, errors.New(`no "format" number`)
	}
	var in schemaJSON
	if err := json.Unmarshal(data, &in); err != nil {
		return nil, err
	}
	r := reader{types: map[string]Type{}}
	s := r.declare(&in)
	if r.err == nil {
		r.define(&in, s)
	}
	if r.err != nil {
		return nil, r.err
	}
	s.SettleForms(func(*Field, error) {})
	return s, validate(s)
}

// reader resolves names and numbers. It keeps the first error.
type reader struct {
	types map[string]Type
	err   error
}

func (r *reader) failf(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf(format, args...)
	}
}

// decl reads a declaration whose name must be new to scope.
func (r *reader) decl(in declJSON, syntax *regexp.Regexp, scope map[string]bool) Decl {
	switch {
	case len(in.Name) > MaxNameBytes || !syntax.MatchString(in.Name):
		r.failf("%.80q is not a valid name", in.Name)
	case scope[in.Name]:
		r.failf("%s is declared twice", in.Name)
	}
	scope[in.Name] = true
	// Doc comments end up on terminals.
	return Decl{Name: in.Name, Doc: strings.Map(func(c rune) rune {
		if unicode.IsControl(c) && c != '\n' && c != '\t' {
			return unicode.ReplacementChar
		}
		return c
	}, in.Doc)}
}

// declare makes every type known, so that define can refer to any of them.
func (r *reader) declare(in *schemaJSON) *Schema {
	s, names := &Schema{FileIdentifier: in.FileIdentifier}, map[string]bool{}
	for _, e := range in.Enums {
		enum := &Enum{Decl: r.decl(e.declJSON, dottedName, names), BitFlags: e.BitFlags}
		enum.Base = r.base(e.Name, e.Base)
		s.Enums, r.types[e.Name] = append(s.Enums, enum), Type{Kind: KindEnum, Enum: enum}
	}
	for _, u := range in.Unions {
		union := &Union{Decl: r.decl(u.declJSON, dottedName, names)}
		union.Base = r.base(u.Name, u.Base)
		s.Unions, r.types[u.Name] = append(s.Unions, union), Type{Kind: KindUnion, Union: union}
	}
	for _, st := range in.Structs {
		structure := &Struct{Decl: r.decl(st.declJSON, dottedName, names), Size: st.Size, Align: st.Align}
		s.Structs, r.types[st.Name] = append(s.Structs, structure), Type{Kind: KindStruct, Struct: structure}
	}
	for _, t := range in.Tables {
		table := &Table{Decl: r.decl(t.declJSON, dottedName, names)}
		s.Tables, r.types[t.Name] = append(s.Tables, table), Type{Kind: KindTable, Table: table}
	}
	return s
}

func (r *reader) define(in *schemaJSON, s *Schema) {
	for i, e := range s.Enums {
		names := map[string]bool{}
		for _, v := range in.Enums[i].Values {
			e.Values = append(e.Values, &EnumValue{r.decl(v.declJSON, bareName, names), r.integer(e.Name, e.Base, v.Value)})
		}
	}
	for i, u := range s.Unions {
		names := map[string]bool{"NONE": true}
		for _, m := range in.Unions[i].Members {
			u.Members = append(u.Members, &Member{r.decl(m.declJSON, bareName, names), r.integer(u.Name, u.Base, m.Value), r.typ(u.Name, m.Type)})
		}
	}
	for i, st := range s.Structs {
		names := map[string]bool{}
		for _, f := range in.Structs[i].Fields {
			st.Fields = append(st.Fields, &Field{Decl: r.decl(f.declJSON, bareName, names), Type: r.typ(st.Name, f.Type), Offset: f.Offset, Key: f.Key, Hash: f.Hash})
		}
	}
	for i, t := range s.Tables {
		names := map[string]bool{}
		for _, f := range in.Tables[i].Fields {
			t.Fields = append(t.Fields, r.field(t.Name, f, names))
		}
	}
	names := map[string]bool{}
	for _, service := range in.Services {
		s.Services = append(s.Services, r.service(service, names))
	}
	s.Root = r.optionalTable("root", in.Root)
}

func (r *reader) field(table string, in fieldJSON, names map[string]bool) *Field {
	f := &Field{
		Decl: r.decl(in.declJSON, bareName, names), Type: r.typ(table, in.Type), ID: in.ID,
		Optional: in.Optional, Required: in.Required, Deprecated: in.Deprecated, Key: in.Key, Nullable: in.Nullable,
		ForceAlign: in.ForceAlign, NestedRoot: r.optionalTable(table, in.NestedRoot), Flexbuffer: in.Flexbuffer, Hash: in.Hash, As: in.As,
	}
	if r.err != nil {
		return nil
	}
	if f.Type.UnionOf() != nil {
		r.decl(declJSON{Name: f.TagName()}, bareName, names)
	}
	if in.Default != "" {
		f.Default = r.value(table+"."+f.Name, f, in.Default)
	}
	return f
}

func (r *reader) value(where string, f *Field, text string) Value {
	switch kind := f.Type.Wire(); {
	case kind == KindString:
		return Value{String: text}
	case f.Optional || !kind.IsScalar():
		r.failf("%s cannot have a default", where)
		return Value{}
	case kind.IsFloat():
		x, err := strconv.ParseFloat(text, 8*kind.Size())
		if err != nil {
			r.failf("%s: %.40q is not a value of type %s", where, text, kind)
		}
		return Value{Float: x}
	default:
		return Value{Int: r.integer(where, kind, text)}
	}
}

func (r *reader) service(in serviceJSON, names map[string]bool) *Service {
	s := &Service{Decl: r.decl(in.declJSON, dottedName, names), Host: in.Host, Config: r.optionalTable(in.Name, in.Config)}
	methods := map[string]bool{}
	for _, m := range in.Methods {
		s.Methods = append(s.Methods, &Method{
			r.decl(m.declJSON, bareName, methods), r.table(s.Name, m.Request), r.table(s.Name, m.Response),
			m.ClientStreams, m.ServerStreams, m.Default, m.Cached, m.Idempotent, m.Deprecated,
		})
	}
	return s
}

func (r *reader) integer(where string, kind Kind, text string) int64 {
	n, err := kind.ParseInt(text)
	if err != nil {
		r.failf("%s: %w", where, err)
	}
	return n
}

func kindNamed(name string) Kind { return Kind(max(slices.Index(kindNames[:], name), 0)) }

func (r *reader) base(where, name string) Kind {
	kind := kindNamed(name)
	if !kind.IsInteger() {
		r.failf("%s: base %.40q is not an integer type", where, name)
	}
	return kind
}

func (r *reader) table(where, name string) *Table {
	return r.typ(where, typeJSON{Kind: KindTable.String(), Name: name}).Table
}

func (r *reader) optionalTable(where, name string) *Table {
	if name == "" {
		return nil
	}
	return r.table(where, name)
}

func (r *reader) typ(where string, in typeJSON) Type {
	switch kind := kindNamed(in.Kind); kind {
	case 0:
		r.failf("%s: unknown kind of type %.40q", where, in.Kind)
	case KindVector, KindArray:
		if in.Elem == nil || in.Elem.Elem != nil {
			r.failf("%s: %s needs an element that is no vector or array", where, kind)
			break
		}
		elem := r.typ(where, *in.Elem)
		if kind == KindVector {
			return Type{Kind: kind, Elem: &elem}
		}
		return Type{Kind: kind, Elem: &elem, Len: in.Len}
	case KindEnum, KindStruct, KindTable, KindUnion:
		if t := r.types[in.Name]; t.Kind == kind {
			return t
		}
		r.failf("%s: there is no %s %.80q", where, kind, in.Name)
	default:
		return Type{Kind: kind}
	}
	return Type{}
}

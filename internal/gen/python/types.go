package python

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/schema"
)

type enum struct {
	Name, Doc, Base string
	Values          []attribute
}

type class struct {
	Name, Doc string
	Fields    []attribute
	// Parameters are those of an __init__ that takes more than the fields' own types, or nil.
	Parameters []attribute
}

// attribute is a field or an enum value. Value is empty if it has no default.
type attribute struct{ Name, Doc, Type, Value string }

type union struct {
	Name, Doc, Members string
	Wrappers           []attribute
}

func (m *module) addEnum(e *schema.Enum) {
	out := enum{Name: m.names[&e.Decl], Doc: e.Doc, Base: "OpenEnum"}
	if e.BitFlags {
		out.Base = "Flags"
	}
	for i, name := range naming.Members(schema.Names(e.Values), naming.UpperSnake, keywords...) {
		out.Values = append(out.Values, attribute{Name: name, Doc: e.Values[i].Doc, Value: enumNumber(e, e.Values[i].Value)})
	}
	m.Enums = append(m.Enums, out)
	m.Bindings = append(m.Bindings, binding{e.Name, out.Name})
}

// enumNumber spells flags without a sign, which Python's cannot have.
func enumNumber(e *schema.Enum, n int64) string {
	if e.BitFlags {
		return strconv.FormatUint(uint64(n)&(math.MaxUint64>>(64-8*e.Base.Size())), 10)
	}
	return e.Base.FormatInt(n)
}

func (m *module) addClass(d *schema.Decl, fields []*schema.Field, spell func(speller, *schema.Field) (string, string)) {
	names := naming.Members(schema.Names(fields), naming.Snake, keywords...)
	out := class{Name: m.names[d], Doc: d.Doc}
	s := speller{m.names, names}
	var parameters []attribute
	for i, f := range fields {
		if f.Deprecated {
			continue
		}
		if f.As != "" {
			m.Version, m.Times = 2, m.Times || f.As == schema.AsTime || f.As == schema.AsDuration
		}
		annotation, value := spell(s, f)
		out.Fields = append(out.Fields, attribute{names[i], f.Doc, annotation, value})
		parameters = append(parameters, attribute{names[i], f.Doc, cmp.Or(s.numbers(f), annotation), value})
	}
	if !slices.Equal(parameters, out.Fields) {
		out.Parameters = parameters
	}
	m.Classes = append(m.Classes, out)
	m.Bindings = append(m.Bindings, binding{d.Name, out.Name})
}

// addUnion makes a union of the members' own types. A member whose type an
// earlier one has gets a wrapper, so appending a member changes no other.
func (m *module) addUnion(u *schema.Union) {
	out := union{Name: m.names[&u.Decl], Doc: u.Doc}
	var types []string
	for _, member := range u.Members {
		name := speller{names: m.names}.annotation(member.Type)
		if slices.Contains(types, name) {
			wrapper := m.scope.Take(out.Name + naming.Pascal(member.Name))
			out.Wrappers = append(out.Wrappers, attribute{Name: wrapper, Doc: member.Doc, Type: name})
			m.Bindings = append(m.Bindings, binding{u.Name + ":" + member.Name, wrapper})
			name = wrapper
		}
		types = append(types, name)
	}
	out.Members = strings.Join(append(types, "_rt.UnknownMember"), " | ")
	m.Unions = append(m.Unions, out)
}

// speller writes types and defaults inside a class, whose attributes may hide built-in names.
type speller struct {
	names      map[*schema.Decl]string
	attributes []string
}

func (s speller) builtin(name string) string {
	if slices.Contains(s.attributes, name) {
		return "_builtins." + name
	}
	return name
}

func (s speller) annotation(t schema.Type) string {
	switch {
	case t.Kind == schema.KindBool:
		return s.builtin("bool")
	case t.Kind.IsInteger():
		return s.builtin("int")
	case t.Kind.IsFloat():
		return s.builtin("float")
	case t.Kind == schema.KindString:
		return s.builtin("str")
	case t.IsBytes():
		return s.builtin("bytes")
	case t.Elem != nil && t.Elem.Kind == schema.KindUnion:
		return s.builtin("list") + "[" + s.annotation(*t.Elem) + " | None]"
	case t.Elem != nil:
		return s.builtin("list") + "[" + s.annotation(*t.Elem) + "]"
	case t.Kind == schema.KindEnum:
		return s.names[&t.Enum.Decl]
	case t.Kind == schema.KindStruct:
		return s.names[&t.Struct.Decl]
	case t.Kind == schema.KindUnion:
		return s.names[&t.Union.Decl]
	default:
		return s.names[&t.Table.Decl]
	}
}

func factory(f string) string { return "_dataclasses.field(default_factory=" + f + ")" }

func (s speller) tableField(f *schema.Field) (annotation, value string) {
	if f.As != "" {
		return s.form(f)
	}
	t := f.Type
	annotation = s.annotation(t)
	switch {
	case f.Required:
		return annotation, ""
	case f.Optional || f.Nullable || t.Kind == schema.KindStruct || t.Kind == schema.KindTable || t.Kind == schema.KindUnion:
		return annotation + " | None", "None"
	case t.IsBytes():
		return annotation, `b""`
	case t.Kind == schema.KindVector:
		return annotation, factory(s.builtin("list"))
	default:
		return annotation, s.constant(t, f.Default)
	}
}

func (s speller) structField(f *schema.Field) (annotation, value string) {
	t := f.Type
	annotation = s.annotation(t)
	switch {
	case t.IsBytes():
		return annotation, fmt.Sprintf(`b"\0" * %d`, t.Len)
	case t.Kind == schema.KindStruct:
		return annotation, factory("lambda: " + annotation + "()")
	case t.Kind == schema.KindArray && t.Elem.Kind == schema.KindStruct:
		return annotation, factory(fmt.Sprintf("lambda: [%s() for _ in _builtins.range(%d)]", s.annotation(*t.Elem), t.Len))
	case t.Kind == schema.KindArray:
		return annotation, factory(fmt.Sprintf("lambda: [%s] * %d", s.constant(*t.Elem, schema.Value{}), t.Len))
	default:
		return annotation, s.constant(t, schema.Value{})
	}
}

// constant spells a scalar, enum or string.
func (s speller) constant(t schema.Type, v schema.Value) string {
	switch {
	case t.Kind == schema.KindString:
		return quote(v.String)
	case t.Kind == schema.KindBool && v.Int != 0:
		return "True"
	case t.Kind == schema.KindBool:
		return "False"
	case t.Kind.IsFloat():
		return s.float(v.Float)
	case t.Kind != schema.KindEnum:
		return t.Kind.FormatInt(v.Int)
	}
	if i := slices.IndexFunc(t.Enum.Values, func(e *schema.EnumValue) bool { return e.Value == v.Int }); i >= 0 {
		return s.annotation(t) + "." + naming.Members(schema.Names(t.Enum.Values), naming.UpperSnake, keywords...)[i]
	}
	return s.annotation(t) + "(" + enumNumber(t.Enum, v.Int) + ")"
}

func (s speller) float(x float64) string {
	text := strconv.FormatFloat(x, 'g', -1, 64)
	switch {
	case math.IsNaN(x) || math.IsInf(x, 0):
		return s.builtin("float") + "(" + quote(strings.ToLower(strings.TrimPrefix(text, "+"))) + ")"
	case strings.ContainsAny(text, ".e"):
		return text
	default:
		return text + ".0"
	}
}

package golang

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/schema"
)

type table struct {
	Name, SchemaName, Doc string
	Constructor           string // empty if every default is a zero value
	Identifier            string // a string literal, or empty
	Printer               string // the method by which it prints, or empty
	Slots                 int
	Fields                []*field
	Adds                  []string // statements that fill the open table
}

type field struct {
	Name, SchemaName, Doc, Type string

	Getter   string
	Boxed    bool // a pointer to a scalar or string
	Nullable bool // a slice or map for which nil differs from empty

	Default string // empty for the zero value
	// The packages that the type, the default and the statements name, or empty.
	TypeImport, DefaultImport, CodecImport string

	Prepare []string // statements that come before the table is opened
	Decode  []string

	source *schema.Field
	owner  string // the table's name in the schema
	locals *naming.Scope
	adds   []add
}

// add is a statement that puts align-aligned bytes in the open table.
type add struct {
	align int
	code  string
}

func (b *builder) table(t *schema.Table) *table {
	out := &table{Name: b.types[&t.Decl], SchemaName: t.Name, Doc: b.typeDoc(&t.Decl, "table")}
	if t == b.schema.Root && b.schema.FileIdentifier != "" {
		out.Identifier = strconv.Quote(b.schema.FileIdentifier)
	}
	var adds []add
	locals := naming.NewScope()
	for _, f := range t.Fields {
		if f.Deprecated {
			continue
		}
		built := b.field(t, f, locals)
		out.Fields, out.Slots, adds = append(out.Fields, built), f.ID+1, append(adds, built.adds...)
	}
	// A field keeps its name, so printing goes by whichever method's name is free.
	for _, method := range []string{"Format", "String"} {
		if !slices.ContainsFunc(out.Fields, func(f *field) bool { return f.Name == method }) {
			out.Printer = method
		}
	}
	// The widest first, which leaves no padding between fields.
	slices.SortStableFunc(adds, func(x, y add) int { return y.align - x.align })
	out.Adds = each(adds, func(a add) string { return a.code })
	if slices.ContainsFunc(out.Fields, func(f *field) bool { return f.Default != "" }) {
		out.Constructor = b.scope.Take("New" + out.Name)
		out.Doc = paragraphs(out.Doc, fmt.Sprintf("A field left at zero is sent as zero. Start from [%s] for the schema's defaults.", out.Constructor))
	}
	return out
}

func (b *builder) field(t *schema.Table, f *schema.Field, locals *naming.Scope) *field {
	out := &field{
		Name: b.fields[f], SchemaName: f.Name, Getter: b.getters[f], source: f, owner: t.Name, locals: locals,
		Boxed: isBoxed(f), Nullable: f.Nullable && f.Type.Kind == schema.KindVector,
	}
	out.Type, out.TypeImport = b.fieldType(f)
	switch kind := f.Type.Kind; {
	case f.As == schema.AsMap:
		b.asMap(out)
	case f.As == schema.AsTime:
		out.asTime()
	case f.As == schema.AsJSON:
		out.asJSON()
	case kind == schema.KindString:
		out.asString()
	case kind == schema.KindTable:
		out.asTable()
	case kind == schema.KindStruct:
		out.asStruct()
	case kind == schema.KindUnion:
		out.asUnion(f.Type.Union.Base)
	case kind == schema.KindVector:
		b.asVector(out)
	default:
		b.asScalar(out)
	}
	out.Doc = paragraphs(docOf(&f.Decl), b.fieldNote(out))
	return out
}

// fieldNote says what the schema asks of a field that its Go type does not show.
func (b *builder) fieldNote(f *field) string {
	switch {
	case f.Default != "" && f.source.As == schema.AsDuration:
		return fmt.Sprintf("The schema's default is %s.", time.Duration(f.source.Default.Int))
	case f.Default != "":
		return fmt.Sprintf("The schema's default is %s.", f.Default)
	case f.source.NestedRoot != nil:
		return fmt.Sprintf("It holds an encoded [%s].", b.types[&f.source.NestedRoot.Decl])
	case f.source.Flexbuffer:
		return "It holds a FlexBuffer."
	case f.source.Required && f.source.Type.Kind != schema.KindString && f.source.Type.Kind != schema.KindVector:
		return "It must not be nil."
	}
	return ""
}

// scalarDefault returns a default as an expression, and the package that it needs.
func (b *builder) scalarDefault(t schema.Type, v schema.Value) (expr, pkg string) {
	switch {
	case t.Kind == schema.KindBool:
		return strconv.FormatBool(v.Int != 0), ""
	case t.Kind.IsFloat():
		return floatLiteral(v.Float, t.Kind)
	case t.Kind == schema.KindEnum:
		return cmp.Or(b.values[t.Enum.ByNumber(v.Int)], t.Wire().FormatInt(v.Int)), ""
	default:
		return t.Kind.FormatInt(v.Int), ""
	}
}

func floatLiteral(v float64, kind schema.Kind) (expr, pkg string) {
	switch {
	case math.IsNaN(v):
		expr = "math.NaN()"
	case math.IsInf(v, 0):
		expr = fmt.Sprintf("math.Inf(%d)", int(math.Copysign(1, v)))
	case v == 0 && math.Signbit(v):
		expr = "math.Copysign(0, -1)"
	default:
		return strconv.FormatFloat(v, 'g', -1, 8*kind.Size()), ""
	}
	if kind == schema.KindFloat32 {
		expr = "float32(" + expr + ")"
	}
	return expr, "math"
}

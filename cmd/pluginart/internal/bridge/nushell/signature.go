package nushell

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/schema"
)

// maxTypeDepth is how many levels of a reply have their columns declared.
const maxTypeDepth = 3

func (c *command) signature(plugin string) object {
	named := list{obj("long", "help", "short", "h", "arg", nil, "required", false, "desc", "Display the help message for this command")}
	defaults := defaultsOf(c.Service.Schema, c.Request)
	for _, f := range c.flags {
		// No flag is required, since a piped record may have its field.
		named = append(named, obj("long", f.long, "arg", f.shape(), "required", false, "desc", f.help(defaults.Get(f.key))))
	}
	summary, details, _ := strings.Cut(docText(c.Doc), "\n\n")
	if c.first != nil {
		details += "\n\nA piped record is the request, and any other piped value is its " + c.first.Name + "."
	}
	return obj("examples", list{}, "sig", obj(
		"name", c.name,
		"description", cmp.Or(oneLine(summary), "Call "+c.wire.String()+"."),
		"extra_description", strings.TrimSpace(details),
		"search_terms", list{c.Service.ShortName()},
		"required_positional", list{}, "optional_positional", list{}, "named", named,
		"input_output_types", c.pipelineTypes(),
		"allow_variants_without_examples", true, "is_filter", false, "creates_scope", false, "allows_unknown_args", false,
		"category", obj("Custom", plugin),
	))
}

func docText(doc string) string {
	lines := strings.Split(describe.Printable(doc), "\n")
	for i := range lines {
		lines[i] = strings.TrimSpace(lines[i])
	}
	return strings.Join(lines, "\n")
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }

// defaultsOf returns what the fields of a request read as when they are left out.
func defaultsOf(s *schema.Schema, table *schema.Table) object {
	relaxed := &schema.Table{Decl: table.Decl}
	for _, f := range table.Fields {
		optional := *f
		optional.Required = false
		relaxed.Fields = append(relaxed.Fields, &optional)
	}
	// With nothing required, the empty table neither fails to encode nor to decode.
	empty, _ := dynamic.EncodeValue(s, relaxed, object{})
	defaults, _ := dynamic.DecodeValue(s, relaxed, empty, dynamic.Options{Defaults: true})
	return defaults
}

func (f flag) isTag() bool { return f.key != f.field.Name }

// choices returns the names that the flag takes, if it takes names.
func (f flag) choices() []string {
	t := f.field.Type
	if t.Elem != nil {
		t = *t.Elem
	}
	switch {
	case f.isTag():
		return schema.Names(t.Union.Members)
	case t.Enum != nil:
		return schema.Names(t.Enum.Values)
	}
	return nil
}

func (f flag) help(fallback any) string {
	text := docText(f.field.Doc)
	if names := f.choices(); names != nil {
		text += " [" + strings.Join(names, ", ") + "]"
	}
	switch shown := fmt.Sprint(fallback); {
	case f.field.Required:
		text += " (required)"
	case fallback != nil && !f.isTag() && shown != "" && shown != "0" && shown != "false" && shown != "[]":
		text += " (default: " + describe.Printable(shown) + ")"
	}
	return oneLine(text)
}

// shape returns what the flag takes, or nil for a switch.
func (f flag) shape() any {
	switch t := f.field.Type; {
	case t.Kind == schema.KindBool:
		return nil
	case f.isTag() && t.Kind == schema.KindVector:
		return obj("List", "String")
	case f.isTag():
		return "String"
	case f.field.NestedRoot != nil:
		return "Any"
	case f.field.Hash != "" && t.Elem == nil:
		return oneOf("Int", "String")
	default:
		return shapeOf(t)
	}
}

func oneOf(kinds ...any) object { return obj("OneOf", kinds) }

func shapeOf(t schema.Type) any {
	switch {
	case t.IsBytes():
		return oneOf("Binary", "String")
	case t.Elem != nil:
		return obj("List", shapeOf(*t.Elem))
	case t.Kind == schema.KindBool:
		return "Boolean"
	case t.Kind.IsInteger():
		return "Int"
	case t.Kind.IsFloat():
		return "Number"
	case t.Kind == schema.KindString || t.Kind == schema.KindEnum:
		return "String"
	case t.Kind == schema.KindUnion:
		return "Any"
	}
	return obj("Record", list{})
}

// pipelineTypes pairs each kind of input with the output that it leads to.
func (c *command) pipelineTypes() list {
	columns := columnsOf(c.Response.Fields, 1)
	one, many := obj("Record", columns), obj("Table", columns)
	switch {
	case c.ServerStreams:
		one = many
	case c.ClientStreams:
		many = one
	}
	types := list{list{"Nothing", one}, list{obj("Record", list{}), one}}
	if c.first == nil {
		return append(types, list{obj("Table", list{}), many})
	}
	types = append(types, list{obj("List", "Any"), many})
	switch t := c.first.Type; {
	case t.IsBytes() || t.Kind == schema.KindString:
		types = append(types, list{"String", one}, list{"Binary", one})
	case t.Kind == schema.KindEnum:
		types = append(types, list{"String", one})
	case t.Kind == schema.KindBool:
		types = append(types, list{"Bool", one})
	case t.Kind.IsInteger():
		types = append(types, list{"Int", one}, list{"Range", many})
	case t.Kind.IsFloat():
		types = append(types, list{"Number", one}, list{"Range", many})
	}
	return types
}

// columnsOf declares a reply's columns. Nu holds us to them, so one whose type
// depends on its value is "Any".
func columnsOf(fields []*schema.Field, depth int) list {
	columns := list{}
	for _, f := range fields {
		switch t := f.Type; {
		case f.Deprecated:
		case t.UnionOf() != nil:
			columns = append(columns, list{f.TagName(), "Any"}, list{f.Name, "Any"})
		case f.Optional || f.Nullable || f.NestedRoot != nil || !f.Required && (t.Table != nil || t.Struct != nil):
			columns = append(columns, list{f.Name, "Any"})
		default:
			columns = append(columns, list{f.Name, typeOf(t, depth)})
		}
	}
	return columns
}

func typeOf(t schema.Type, depth int) any {
	switch {
	case t.IsBytes():
		return "Binary"
	case t.Elem != nil:
		return obj("List", typeOf(*t.Elem, depth))
	case t.Kind == schema.KindBool:
		return "Bool"
	case t.Kind.IsInteger() && t.Kind != schema.KindUint64:
		return "Int"
	case t.Kind.IsFloat():
		return "Float"
	case t.Kind == schema.KindString:
		return "String"
	case t.Table != nil && depth < maxTypeDepth:
		return obj("Record", columnsOf(t.Table.Fields, depth+1))
	case t.Struct != nil && depth < maxTypeDepth:
		return obj("Record", columnsOf(t.Struct.Fields, depth+1))
	}
	return "Any"
}

package nushell

import "github.com/pluginart/pluginart/internal/schema"

// maxTypeDepth is how many levels of a reply have their columns declared.
const maxTypeDepth = 3

// shape returns what the flag takes, or nil for a switch.
func (f flag) shape() any {
	switch t := f.field.Type; {
	case t.Kind == schema.KindBool:
		return nil
	case f.isTag() && t.Kind == schema.KindVector:
		return obj("List", "String")
	case f.isTag():
		return "String"
	case f.field.NestedRoot != nil || f.field.As == schema.AsJSON:
		return "Any"
	case f.field.As == schema.AsTime:
		return oneOf("DateTime", "String")
	case f.field.As == schema.AsDuration:
		return oneOf("Duration", "String")
	case f.field.As == schema.AsMap:
		return obj("Record", list{})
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
		return oneOf("Int", "Filesize", "Duration")
	case t.Kind.IsFloat():
		return oneOf("Number", "Filesize", "Duration")
	case t.Kind == schema.KindString:
		return oneOf("String", "DateTime")
	case t.Kind == schema.KindEnum:
		return "String"
	case t.Kind == schema.KindUnion || isCustom(t.Table):
		return "Any"
	}
	return obj("Record", list{})
}

// pipelineTypes pairs each kind of input with the output that it leads to.
func (c *command) pipelineTypes() list {
	columns := columnsOf(c.Response.Fields, 1)
	var one, many any = obj("Record", columns), obj("Table", columns)
	if isCustom(c.Response) {
		// Under its own name, older releases refuse it as the input of get and the like.
		one, many = "Any", obj("List", "Any")
	}
	switch {
	case c.raw != "": // A type cannot depend on a switch.
		one, many = "Any", "Any"
	case c.ServerStreams:
		one = many
	case c.ClientStreams:
		many = one
	}
	types := list{list{"Nothing", one}, list{obj("Record", list{}), one}}
	for _, input := range c.singleInputs() {
		types = append(types, list{input, one})
	}
	if len(types) == 2 && c.first == nil {
		return append(types, list{obj("Table", list{}), many})
	}
	types = append(types, list{obj("List", "Any"), many})
	if c.first != nil && isNumber(c.first.Type) {
		types = append(types, list{"Range", many})
	}
	return types
}

func isNumber(t schema.Type) bool { return t.Kind.IsInteger() || t.Kind.IsFloat() }

// singleInputs returns the types, other than a record, that make one request.
func (c *command) singleInputs() (types list) {
	if isCustom(c.Request) {
		types = append(types, obj("Custom", c.Request.Name))
	}
	for _, f := range c.flags {
		if t := f.field.Type.Table; isCustom(t) {
			types = append(types, obj("Custom", t.Name))
		}
	}
	if c.first == nil {
		return types
	}
	switch t := c.first.Type; {
	case c.first.As == schema.AsTime:
		return append(types, "Date", "String")
	case c.first.As == schema.AsDuration:
		return append(types, "Duration", "String")
	case c.first.As == schema.AsJSON:
		return append(types, "String", "Number", "Bool")
	case t.IsBytes() || t.Kind == schema.KindString:
		return append(types, "String", "Binary", "Date", "Glob", "CellPath")
	case t.Kind == schema.KindEnum:
		return append(types, "String")
	case t.Kind == schema.KindBool:
		return append(types, "Bool")
	case t.Kind.IsInteger():
		return append(types, "Int", "Filesize", "Duration")
	case t.Kind.IsFloat():
		return append(types, "Number", "Filesize", "Duration")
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
		case f.As == schema.AsDuration && !f.Optional:
			columns = append(columns, list{f.Name, "Duration"})
		case f.As != "" && f.As != schema.AsArray, f.Optional || f.Nullable || f.NestedRoot != nil || !f.Required && (t.Table != nil || t.Struct != nil):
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
	case isCustom(t.Table):
		return "Any"
	case t.Table != nil && depth < maxTypeDepth:
		return obj("Record", columnsOf(t.Table.Fields, depth+1))
	case t.Struct != nil && depth < maxTypeDepth:
		return obj("Record", columnsOf(t.Struct.Fields, depth+1))
	}
	return "Any"
}

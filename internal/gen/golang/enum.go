package golang

import "github.com/pluginart/pluginart/internal/schema"

type enum struct {
	Name, Doc, Base string
	Flags           bool
	Values          []*enumValue
}

type enumValue struct{ Name, SchemaName, Doc, Number string }

func (b *builder) enum(e *schema.Enum) *enum {
	out := &enum{Name: b.types[&e.Decl], Doc: b.typeDoc(&e.Decl, "enum"), Base: e.Base.String(), Flags: e.BitFlags}
	for _, v := range e.Values {
		b.values[v] = b.scope.Take(out.Name + exportedValue(v.Name))
		out.Values = append(out.Values, &enumValue{
			Name: b.values[v], SchemaName: v.Name, Doc: docOf(&v.Decl), Number: e.Base.FormatInt(v.Value),
		})
	}
	return out
}

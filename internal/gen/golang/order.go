package golang

import (
	"fmt"
	"slices"

	"github.com/pluginart/pluginart/internal/schema"
)

// order is a function that compares two tables or structs, for sorting by key.
type order struct {
	Name, Type string
	Terms      []string // the first that is not zero decides
	Imports    []string
}

// sorted returns an expression for a vector in the order of its elements' key, if they have one.
func (b *builder) sorted(vector string, elem schema.Type) string {
	switch compare := b.keyOrder(elem); {
	case compare == "":
		return vector
	case elem.Kind == schema.KindTable:
		return fmt.Sprintf("codec.SortedTables(%s, %s)", vector, compare)
	default:
		return fmt.Sprintf("codec.SortedStructs(%s, %s)", vector, compare)
	}
}

// keyOrder names the function that compares tables or structs by their key, if they have one.
func (b *builder) keyOrder(elem schema.Type) string {
	var (
		decl   *schema.Decl
		fields []*schema.Field
	)
	if elem.Kind == schema.KindTable {
		decl, fields = &elem.Table.Decl, elem.Table.Fields
	} else {
		decl, fields = &elem.Struct.Decl, elem.Struct.Fields
	}
	i := slices.IndexFunc(fields, func(f *schema.Field) bool { return f.Key && !f.Deprecated && !f.Optional })
	if i < 0 {
		return ""
	}
	return b.order("compare"+b.types[decl]+"Keys", elem, fields[i:i+1])
}

// order declares, once, a function that compares values of t by the given fields.
func (b *builder) order(name string, t schema.Type, fields []*schema.Field) string {
	if b.ordered[name] {
		return name
	}
	b.ordered[name] = true
	o := &order{Name: name, Type: b.goType(t)}
	for _, f := range fields {
		x, y := "a."+b.fields[f], "b."+b.fields[f]
		switch {
		case f.Type.Kind == schema.KindArray:
			o.Imports = append(o.Imports, "slices")
			o.Terms = append(o.Terms, fmt.Sprintf("slices.CompareFunc(%s[:], %s[:], %s)", x, y, b.comparison(o, *f.Type.Elem)))
			continue
		case f.Type.Kind == schema.KindStruct && t.Kind == schema.KindTable:
			o.Terms = append(o.Terms, fmt.Sprintf("codec.ComparePointers(%s, %s, %s)", x, y, b.comparison(o, f.Type)))
			continue
		}
		o.Terms = append(o.Terms, fmt.Sprintf("%s(%s, %s)", b.comparison(o, f.Type), x, y))
	}
	b.orders = append(b.orders, o)
	return name
}

// comparison names the function with which o compares two values of t.
func (b *builder) comparison(o *order, t schema.Type) string {
	switch t.Kind {
	case schema.KindStruct:
		return b.order("compare"+b.goType(t)+"Fields", t, t.Struct.Fields)
	case schema.KindBool:
		return "codec.CompareBools"
	default:
		o.Imports = append(o.Imports, "cmp")
		return "cmp.Compare"
	}
}

package nushell

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// opaqueTable is the type of field that makes its table a custom value.
const opaqueTable = "nushell.Opaque"

// custom is a table that nu carries without looking inside. It holds the whole
// message, so it outlives the bridge's process, which nu stops when it is idle.
type custom struct {
	table   string
	message []byte
}

func isOpaque(f *schema.Field) bool {
	return f != nil && !f.Deprecated && f.Type.Table != nil && f.Type.Table.Name == opaqueTable
}

func isCustom(t *schema.Table) bool { return t != nil && slices.ContainsFunc(t.Fields, isOpaque) }

func customOf(val any) custom {
	return custom{as[string](field(val, "name")), as[[]byte](field(val, "data"))}
}

func (c custom) equals(value any) bool {
	kind, body := variant(value)
	other := customOf(field(body, "val"))
	return kind == "Custom" && other.table == c.table && slices.Equal(other.message, c.message)
}

// seal returns the visitor that makes custom values of a reply's tables.
func seal(s *schema.Schema) visitor {
	return func(v any, t schema.Type, _ schema.Form) (any, error) {
		if v == nil || !isCustom(t.Table) {
			return v, nil
		}
		message, err := dynamic.EncodeValue(s, t.Table, v)
		return custom{t.Table.Name, message}, err
	}
}

// open returns the fields of a custom value that is given where a table is wanted.
func (c custom) open(want *schema.Table) (object, error) {
	if want == nil || want.Name != c.table {
		return nil, fmt.Errorf("a %s does not belong here", c.table)
	}
	return dynamic.DecodeValue(nil, want, c.message, dynamic.Options{Defaults: true})
}

// base returns what a user sees of a custom value: its other fields.
func (o *offer) base(c custom) (object, error) {
	for _, s := range o.services {
		table := s.Schema.Table(c.table)
		if !isCustom(table) {
			continue
		}
		record, err := c.open(table)
		if err != nil {
			return nil, err
		}
		record = slices.DeleteFunc(record, func(m dynamic.Member) bool { return isOpaque(table.Field(m.Key)) })
		return record, walkFields(record, table, seal(s.Schema))
	}
	return nil, stale("the plugin no longer has values of the type "+c.table, nil)
}

// operate answers what nu asks about a custom value.
func (r *run) operate(subject, operation any) (any, error) {
	c := customOf(field(subject, "item"))
	r.head = field(subject, "span")
	name, details := variant(operation)
	if name == "PartialCmp" {
		if c.equals(details) {
			return obj("Ordering", "Equal"), nil
		}
		return obj("Ordering", nil), nil
	}
	if operator, other := pair(details); name == "Operation" {
		if _, comparison := variant(field(operator, "item")); comparison == "Equal" || comparison == "NotEqual" {
			return obj("PipelineData", obj("Value", list{nuValue("Bool", c.equals(other) == (comparison == "Equal"), r.head), nil})), nil
		}
	}
	o, err := r.target.open(r.ctx)
	if err != nil {
		return nil, err
	}
	record, err := o.base(c)
	if err != nil {
		return nil, err
	}
	var result any = record
	switch name {
	case "ToBaseValue":
	case "FollowPathString":
		result, err = column(c, record, details)
	default:
		err = rpc.Errorf(rpc.Unimplemented, "a %s can be shown, compared, read by column, and passed to the commands of %s", c.table, o.plugin.Name())
	}
	if err != nil {
		return nil, err
	}
	value, err := toNu(result, r.head, 1)
	return obj("PipelineData", obj("Value", list{value, nil})), err
}

func column(c custom, record object, details any) (any, error) {
	spanned := details // Older releases send no more than the name.
	if named := field(details, "column_name"); named != nil {
		spanned = named
	}
	name := as[string](field(spanned, "item"))
	for _, m := range record {
		if m.Key == name || field(details, "casing") == "Insensitive" && strings.EqualFold(m.Key, name) {
			return m.Value, nil
		}
	}
	if as[bool](field(details, "optional")) {
		return nil, nil
	}
	return nil, &labelled{msg: fmt.Sprintf("a %s has no column %q", c.table, name), span: field(spanned, "span")}
}

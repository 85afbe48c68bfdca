package hipcheck

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/schema"
)

// maxTextBytes bounds the JSON of a request or reply, however it is chunked.
const maxTextBytes = dynamic.MaxTextBytes

// shape says how one side of a method, its requests or its replies, is one JSON value.
type shape struct {
	schema *schema.Schema
	table  *schema.Table
	stream bool // an array of messages
}

func keyShape(s *schema.Schema, m *schema.Method) shape { return shape{s, m.Request, m.ClientStreams} }

func outputShape(s *schema.Schema, m *schema.Method) shape {
	return shape{s, m.Response, m.ServerStreams}
}

// bare returns the field that stands for the whole table, or nil. It lets a
// schema match the strings, numbers and arrays that Hipcheck's plugins exchange.
func (s shape) bare() *schema.Field {
	if fields := live(s.table.Fields); len(fields) == 1 && fields[0].Name == "value" && fields[0].Type.UnionOf() == nil {
		return fields[0]
	}
	return nil
}

func live(fields []*schema.Field) []*schema.Field {
	return slices.DeleteFunc(slices.Clone(fields), func(f *schema.Field) bool { return f.Deprecated })
}

// encode returns the messages that a JSON text holds: one, unless s is a stream.
func (s shape) encode(text string) ([][]byte, error) {
	v, err := dynamic.Parse([]byte(text))
	if err != nil {
		return nil, err
	}
	items, isArray := v.([]any)
	if !s.stream {
		items = []any{v}
	} else if !isArray {
		return nil, fmt.Errorf("want an array for a stream of %s, got %.40s", s.table.Name, text)
	}
	messages, bare := make([][]byte, len(items)), s.bare()
	for i, item := range items {
		if bare != nil {
			item = dynamic.Object{{Key: bare.Name, Value: item}}
		} else if item == nil {
			item = dynamic.Object{}
		}
		if messages[i], err = dynamic.EncodeValue(s.schema, s.table, declared(s.table.Fields, item)); err != nil {
			return nil, err
		}
	}
	return messages, nil
}

// declared drops the keys that the fields do not name, at any depth, so that a
// schema need declare only what its plugin reads. It changes v.
func declared(fields []*schema.Field, v any) any {
	object, ok := v.(dynamic.Object)
	if !ok {
		return v
	}
	var kept dynamic.Object
	for _, f := range fields {
		if f.Deprecated {
			continue
		}
		var tag any
		if f.Type.UnionOf() != nil {
			tag = object.Get(f.TagName())
			kept = append(kept, dynamic.Member{Key: f.TagName(), Value: tag})
		}
		kept = append(kept, dynamic.Member{Key: f.Name, Value: declaredFor(f, tag, object.Get(f.Name))})
	}
	return kept
}

func declaredFor(f *schema.Field, tag, v any) any {
	object, isObject := v.(dynamic.Object)
	switch {
	case isObject && f.NestedRoot != nil:
		return declared(f.NestedRoot.Fields, v)
	case isObject && f.As == schema.AsMap:
		_, value := f.Entry()
		for i := range object {
			object[i].Value = declaredFor(value, nil, object[i].Value)
		}
		return v
	}
	return declaredIn(f.Type, tag, v)
}

func declaredIn(t schema.Type, tag, v any) any {
	switch t.Kind {
	case schema.KindTable:
		return declared(t.Table.Fields, v)
	case schema.KindStruct:
		return declared(t.Struct.Fields, v)
	case schema.KindUnion:
		if name, _ := tag.(string); t.Union.Member(name) != nil {
			return declaredIn(t.Union.Member(name).Type, nil, v)
		}
	case schema.KindVector, schema.KindArray:
		items, _ := v.([]any)
		tags, _ := tag.([]any)
		for i := range items {
			if tag = nil; i < len(tags) {
				tag = tags[i]
			}
			items[i] = declaredIn(*t.Elem, tag, items[i])
		}
	}
	return v
}

// collector turns the messages of a shape into one JSON text.
type collector struct {
	shape
	items []string
	size  int
}

// add writes every field: a policy that points at an absent one would end hc's run.
func (c *collector) add(message []byte) error {
	object, err := dynamic.DecodeValue(c.schema, c.table, message, dynamic.Options{Defaults: true})
	if err != nil {
		return err
	}
	var v any = object
	if f := c.bare(); f != nil {
		v = object.Get(f.Name)
	}
	text, err := dynamic.Format(mended(v), "")
	if err != nil {
		return err
	}
	if c.size += len(text) + 1; c.size > maxTextBytes {
		return fmt.Errorf("its JSON is over the limit of %d bytes", maxTextBytes)
	}
	c.items = append(c.items, string(text))
	return nil
}

func (c *collector) text() string {
	text := strings.Join(c.items, ",")
	if c.stream {
		return "[" + text + "]"
	}
	return text
}

// mended replaces invalid UTF-8, for which standard JSON has no escape. It changes v.
func mended(v any) any {
	switch v := v.(type) {
	case string:
		return validUTF8(v)
	case []any:
		for i := range v {
			v[i] = mended(v[i])
		}
	case dynamic.Object:
		for i := range v {
			v[i] = dynamic.Member{Key: validUTF8(v[i].Key), Value: mended(v[i].Value)}
		}
	}
	return v
}

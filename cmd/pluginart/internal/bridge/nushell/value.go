package nushell

import (
	"fmt"
	"math"
	"strconv"
	"unicode/utf8"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/schema"
)

// maxReplyDepth keeps a reply within what nu decodes; past that, nu drops the connection.
const maxReplyDepth = 64

func nuValue(kind string, val, span any) object { return obj(kind, obj("val", val, "span", span)) }

func spanOf(value any) any {
	_, body := variant(value)
	return field(body, "span")
}

// toNu turns a decoded message into a Nushell value.
func toNu(v, span any, depth int) (_ object, err error) {
	if depth > maxReplyDepth {
		return nil, fmt.Errorf("the reply nests deeper than the limit of %d", maxReplyDepth)
	}
	switch v := v.(type) {
	case bool:
		return nuValue("Bool", v, span), nil
	case int64:
		return nuValue("Int", v, span), nil
	case uint64:
		if v > math.MaxInt64 {
			return nuValue("String", strconv.FormatUint(v, 10), span), nil
		}
		return nuValue("Int", int64(v), span), nil
	case float32:
		// By way of text, so that 0.1 does not become 0.10000000149.
		wide, err := strconv.ParseFloat(strconv.FormatFloat(float64(v), 'g', -1, 32), 64)
		return nuValue("Float", wide, span), err
	case float64:
		return nuValue("Float", v, span), nil
	case string:
		return nuValue("String", v, span), nil
	case []byte:
		return nuValue("Binary", v, span), nil
	case list:
		vals := make(list, len(v))
		for i := 0; i < len(v) && err == nil; i++ {
			vals[i], err = toNu(v[i], span, depth+1)
		}
		return obj("List", obj("vals", vals, "span", span)), err
	case object:
		record := make(object, len(v))
		for i := 0; i < len(v) && err == nil; i++ {
			record[i].Key = v[i].Key
			record[i].Value, err = toNu(v[i].Value, span, depth+1)
		}
		return nuValue("Record", record, span), err
	}
	return obj("Nothing", obj("span", span)), nil
}

// fromNu turns a Nushell value into one that package dynamic encodes.
func fromNu(value any) (_ any, err error) {
	switch kind, body := variant(value); kind {
	case "Nothing":
		return nil, nil
	case "Bool", "Int", "Float", "String", "Binary", "Filesize", "Duration", "Date", "Glob", "CellPath":
		return field(body, "val"), nil
	case "List":
		vals := as[list](field(body, "vals"))
		items := make(list, len(vals))
		for i := 0; i < len(vals) && err == nil; i++ {
			items[i], err = fromNu(vals[i])
		}
		return items, err
	case "Record":
		columns := as[object](field(body, "val"))
		record := make(object, len(columns))
		for i := 0; i < len(columns) && err == nil; i++ {
			record[i].Key = columns[i].Key
			record[i].Value, err = fromNu(columns[i].Value)
		}
		return record, err
	case "Error":
		return nil, relayed(field(body, "error"))
	default:
		return nil, &labelled{msg: "a plugin cannot take a value of type " + kind, span: spanOf(value)}
	}
}

// fit turns text into bytes and back where t asks for that, because in a pipeline
// the upstream command picks between the two. It changes v in place.
func fit(v any, t schema.Type) any {
	switch v := v.(type) {
	case string:
		if t.IsBytes() {
			return []byte(v)
		}
	case []byte:
		if t.Kind == schema.KindString && utf8.Valid(v) {
			return string(v)
		}
	case list:
		for i := 0; i < len(v) && t.Elem != nil; i++ {
			v[i] = fit(v[i], *t.Elem)
		}
	case object:
		if t.Table != nil {
			fitFields(v, t.Table)
		}
	}
	return v
}

func fitFields(record dynamic.Object, table *schema.Table) {
	for i, m := range record {
		f := table.Field(m.Key)
		if f == nil {
			continue
		}
		t := f.Type
		if t.Union != nil {
			if member := t.Union.Member(as[string](record.Get(f.TagName()))); member != nil {
				t = member.Type
			}
		}
		record[i].Value = fit(m.Value, t)
	}
}

package nushell

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"time"

	"github.com/pluginart/pluginart/internal/dynamic"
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
	case dynamic.Number: // only in a field that holds JSON
		n, _ := strconv.ParseFloat(string(v), 64) // Past the range, infinity is the nearest.
		return nuValue("Float", n, span), nil
	case time.Time:
		return nuValue("Date", v.Format(time.RFC3339Nano), span), nil
	case time.Duration:
		return nuValue("Duration", int64(v), span), nil
	case custom:
		return nuValue("Custom", obj("type", "PluginCustomValue", "name", v.table, "data", v.message), span), nil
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
	case "Bool", "Int", "Float", "String", "Binary", "Filesize", "Date", "Glob":
		return field(body, "val"), nil
	case "Duration":
		return time.Duration(as[int64](field(body, "val"))), nil
	case "CellPath":
		return cellPathText(field(body, "val")), nil
	case "Custom":
		return customOf(field(body, "val")), nil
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

// cellPathText spells a cell path, which is text since Nushell 0.114 and a map before.
func cellPathText(val any) string {
	if text, ok := val.(string); ok {
		return text
	}
	text := "$"
	for _, member := range as[list](field(val, "members")) {
		_, body := variant(member)
		name := fmt.Sprint(field(body, "val"))
		if _, isText := field(body, "val").(string); isText && !bareWord.MatchString(name) {
			name = strconv.Quote(name)
		}
		if text += "." + name; field(body, "casing") == "Insensitive" {
			text += "!"
		}
		if as[bool](field(body, "optional")) {
			text += "?"
		}
	}
	return text
}

var bareWord = regexp.MustCompile(`^[\pL_][\pL\d_-]*$`)

package codec

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strconv"
	"time"
)

// Sprint returns a generated table as one line for people, with values in place
// of pointers and strings in quotes. Tables print this way by themselves. The
// form may change; package codecjson has one that will not.
func Sprint(m Message) string {
	var p printer
	p.value(reflect.ValueOf(m))
	return string(p.out)
}

// Format is [Sprint] for the method of that name, in a table that has a field called String.
func Format(f fmt.State, m Message) { _, _ = io.WriteString(f, Sprint(m)) }

type printer struct {
	out  []byte
	path []any // the pointers that led here
}

func (p *printer) text(s string) { p.out = append(p.out, s...) }

func (p *printer) value(v reflect.Value) {
	switch kind := v.Kind(); {
	case !v.IsValid() || (kind == reflect.Pointer || kind == reflect.Interface) && v.IsNil():
		p.text("nil")
	case kind == reflect.Pointer && slices.Contains(p.path, v.Interface()):
		p.text("<itself>")
	case kind == reflect.Pointer:
		p.path = append(p.path, v.Interface())
		p.value(v.Elem())
		p.path = p.path[:len(p.path)-1]
	case kind == reflect.Interface:
		if member := v.Elem().Type(); member.Kind() == reflect.Pointer {
			p.text(member.Elem().Name())
		}
		p.value(v.Elem())
	case v.Type() == timeType:
		p.out = v.Interface().(time.Time).AppendFormat(p.out, time.RFC3339Nano)
	case v.Type() == reflect.TypeFor[json.RawMessage]():
		p.json(v.Bytes())
	case kind == reflect.String:
		p.out = strconv.AppendQuote(p.out, v.String())
	case kind == reflect.Struct:
		p.items("{", "}", v.NumField(), func(i int) {
			p.text(v.Type().Field(i).Name + ":")
			p.value(v.Field(i))
		})
	case kind == reflect.Slice || kind == reflect.Array:
		p.items("[", "]", v.Len(), func(i int) { p.value(v.Index(i)) })
	case kind == reflect.Map:
		keys := v.MapKeys()
		slices.SortFunc(keys, compareKeys)
		p.items("map[", "]", len(keys), func(i int) {
			p.value(keys[i])
			p.text(":")
			p.value(v.MapIndex(keys[i]))
		})
	default:
		p.out = fmt.Append(p.out, v.Interface())
	}
}

func (p *printer) items(opening, closing string, n int, item func(int)) {
	p.text(opening)
	for i := range n {
		if i > 0 {
			p.text(" ")
		}
		item(i)
	}
	p.text(closing)
}

// json keeps a peer's line ends and control characters out of a log.
func (p *printer) json(text []byte) {
	switch {
	case len(text) == 0:
		p.text("nil")
	case strconv.CanBackquote(string(text)):
		p.text("`" + string(text) + "`")
	default:
		p.out = strconv.AppendQuote(p.out, string(text))
	}
}

func compareKeys(a, b reflect.Value) int {
	switch {
	case a.CanInt():
		return cmp.Compare(a.Int(), b.Int())
	case a.CanUint():
		return cmp.Compare(a.Uint(), b.Uint())
	case a.Kind() == reflect.Bool:
		return CompareBools(a.Bool(), b.Bool())
	default:
		return cmp.Compare(a.String(), b.String())
	}
}

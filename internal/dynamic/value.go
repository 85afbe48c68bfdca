// Package dynamic converts between JSON and FlatBuffers, led by a schema
// instead of generated code. docs/json.md describes the dialect.
//
// Between the two stands a tree of plain Go values. [DecodeValue] returns
//
//	bool, int64, uint64, float32, float64   for a scalar, by its family
//	string                                  for a string, or an enum value that has a name
//	[]byte                                  for a vector or array of ubyte
//	[]any                                   for any other vector or array
//	Object                                  for a table or struct
//	nil                                     for something absent
//
// and, for a field with the attribute "as", an Object for a map, a time.Time, a
// time.Duration, or whatever [Parse] makes of JSON. For flatc's view of such
// fields, call DropForms on the schema.
//
// [Parse] may also return [Number] and [Name]. [EncodeValue] and [Format] take
// all of these, and any other Go number, slice, or map.
package dynamic

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Object is a JSON object that keeps its order.
type Object []Member

// Member is one key of an [Object].
type Member struct {
	Key   string
	Value any
}

// Get returns the value of a key, or nil.
func (o Object) Get(key string) any {
	for _, m := range o {
		if m.Key == key {
			return m.Value
		}
	}
	return nil
}

// Number is a number as it was written, so that it is rounded only once its type is known.
type Number string

// Name is a word written without quotes, such as an enum value.
type Name string

// Error is a fault in JSON text or in a value.
type Error struct {
	Line, Column int    // from 1; zero if the value did not come from text
	Path         string // such as items[2].name; empty at the top
	Message      string

	steps []step
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return e.what()
	}
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.what())
}

// In returns the message of an error from text, with its place as file:line:column.
func (e *Error) In(file string) string {
	return fmt.Sprintf("%s:%d:%d: %s", file, e.Line, e.Column, e.what())
}

func (e *Error) what() string {
	if e.Path == "" {
		return e.Message
	}
	return e.Path + ": " + e.Message
}

// step leads into an object by key, or, if index is not negative, into a list.
type step struct {
	key   string
	index int
}

func pathText(steps []step) string {
	const most = 24
	if len(steps) > most {
		return pathText(steps[:most/2]) + "..." + pathText(steps[len(steps)-most/2:])
	}
	var b strings.Builder
	for _, s := range steps {
		switch {
		case s.index >= 0:
			fmt.Fprintf(&b, "[%d]", s.index)
		case !isWord(s.key):
			fmt.Fprintf(&b, "[%.40q]", s.key)
		default:
			fmt.Fprintf(&b, ".%.80s", s.key)
		}
	}
	return strings.TrimPrefix(b.String(), ".")
}

// normal returns v as one of the types in the package comment, if there is one
// for it. It does not look inside v.
func normal(v any) any {
	switch v := v.(type) {
	case nil, bool, int64, uint64, float32, float64, string, Number, Name, []byte, []any, *longList, Object:
		return v
	case json.Number:
		return Number(v)
	}
	switch r := reflect.ValueOf(v); {
	case r.CanInt():
		return r.Int()
	case r.CanUint():
		return r.Uint()
	case r.CanFloat():
		return r.Float()
	case r.Kind() == reflect.Bool:
		return r.Bool()
	case r.Kind() == reflect.String:
		return r.String()
	case r.Kind() == reflect.Slice || r.Kind() == reflect.Array:
		list := make([]any, r.Len())
		for i := range list {
			list[i] = r.Index(i).Interface()
		}
		return list
	case r.Kind() == reflect.Map:
		object := make(Object, 0, r.Len())
		for key, value := range r.Seq2() {
			object = append(object, Member{fmt.Sprint(normal(key.Interface())), value.Interface()})
		}
		slices.SortFunc(object, func(a, b Member) int { return strings.Compare(a.Key, b.Key) })
		return object
	}
	return v
}

// describe names a normal value in a message.
func describe(v any) string {
	switch v := v.(type) {
	case nil:
		return "null"
	case bool:
		return strconv.FormatBool(v)
	case string:
		return fmt.Sprintf("the string %.40q", v)
	case Name:
		return fmt.Sprintf("the bare word %.40s", v)
	case int64, uint64, float32, float64, Number:
		return fmt.Sprintf("the number %.40s", fmt.Sprint(v))
	case time.Time:
		return "a time"
	case []any, []byte, *longList:
		return "a list"
	case Object:
		return "an object"
	default:
		return fmt.Sprintf("a value of type %T", v)
	}
}

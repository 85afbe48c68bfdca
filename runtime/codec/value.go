package codec

import (
	"bytes"
	"fmt"
	"math"
	"reflect"
	"time"
)

// Described is a generated table that knows its schema.
type Described interface {
	Message
	// XXX_Table returns the table's full name and its contract's descriptor.
	// No field of any schema can get this method's name.
	XXX_Table() (name, descriptor string)
}

// OrZero returns p, or a new zero value for nil. Getters are written with it.
func OrZero[T any](p *T) *T {
	if p == nil {
		return new(T)
	}
	return p
}

// OrNew is [OrZero] for a table with defaults.
func OrNew[T any](p *T, defaults func() *T) *T {
	if p == nil {
		return defaults()
	}
	return p
}

var timeType = reflect.TypeFor[time.Time]()

// deeper counts a pointer. A union's wrapper makes two of them for one table.
func deeper(depth int, v reflect.Value) int {
	if depth > 2*MaxDepth {
		panic(fmt.Sprintf("codec: tables nest deeper than %d at a %s; does the value contain itself?", MaxDepth, v.Type()))
	}
	return depth + 1
}

// isFlat reports whether values of t, a field's type, refer to nothing that can change.
func isFlat(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Pointer, reflect.Interface, reflect.Slice, reflect.Map:
		return false
	default:
		return true // A struct here is a time, or a struct of the schema.
	}
}

// Clone returns a copy of the generated table m that shares nothing with it
// that could be changed. It panics if m contains itself.
func Clone[T any, P messagePointer[T]](m P) P {
	detach(reflect.ValueOf(&m).Elem(), 0)
	return m
}

// detach replaces all that v refers to by copies.
func detach(v reflect.Value, depth int) {
	if isFlat(v.Type()) || v.IsNil() {
		return
	}
	switch t := v.Type(); t.Kind() {
	case reflect.Pointer:
		p := reflect.New(t.Elem())
		p.Elem().Set(v.Elem())
		if t.Elem().Kind() == reflect.Struct && t.Elem() != timeType {
			for i := range t.Elem().NumField() {
				detach(p.Elem().Field(i), deeper(depth, v))
			}
		}
		v.Set(p)
	case reflect.Interface:
		v.Set(detached(v.Elem(), depth))
	case reflect.Slice:
		list := reflect.MakeSlice(t, v.Len(), v.Len())
		reflect.Copy(list, v)
		for i := 0; !isFlat(t.Elem()) && i < list.Len(); i++ {
			detach(list.Index(i), depth)
		}
		v.Set(list)
	default:
		m := reflect.MakeMapWithSize(t, v.Len())
		for entry := v.MapRange(); entry.Next(); {
			m.SetMapIndex(entry.Key(), detached(entry.Value(), depth))
		}
		v.Set(m)
	}
}

func detached(v reflect.Value, depth int) reflect.Value {
	c := reflect.New(v.Type()).Elem()
	c.Set(v)
	detach(c, depth)
	return c
}

// Equal reports whether two generated tables hold the same values. Unlike
// reflect.DeepEqual, it takes NaN as equal to NaN, times by their instant, and
// an empty vector or map as equal to a nil one, unless the field is nullable.
// It panics if both contain themselves.
func Equal[T any, P messagePointer[T]](a, b P) bool {
	return equal(reflect.ValueOf(a), reflect.ValueOf(b), 0)
}

func equal(a, b reflect.Value, depth int) bool {
	switch a.Kind() {
	case reflect.Interface:
		if a.IsNil() || b.IsNil() {
			return a.IsNil() == b.IsNil()
		}
		return a.Elem().Type() == b.Elem().Type() && equal(a.Elem(), b.Elem(), depth)
	case reflect.Pointer:
		return a.Equal(b) || !a.IsNil() && !b.IsNil() && equal(a.Elem(), b.Elem(), deeper(depth, a))
	case reflect.Struct:
		return equalFields(a, b, depth)
	case reflect.Slice, reflect.Array:
		return a.Len() == b.Len() && equalElements(a, b, depth)
	case reflect.Map:
		for entry := a.MapRange(); entry.Next(); {
			if other := b.MapIndex(entry.Key()); !other.IsValid() || !equal(entry.Value(), other, depth) {
				return false
			}
		}
		return a.Len() == b.Len()
	case reflect.Float32, reflect.Float64:
		return a.Equal(b) || math.IsNaN(a.Float()) && math.IsNaN(b.Float())
	default:
		return a.Equal(b)
	}
}

func equalFields(a, b reflect.Value, depth int) bool {
	if a.Type() == timeType {
		return a.Interface().(time.Time).Equal(b.Interface().(time.Time))
	}
	for i := range a.NumField() {
		x, y := a.Field(i), b.Field(i)
		if !equal(x, y, depth) || !isFlat(x.Type()) && x.IsNil() != y.IsNil() && a.Type().Field(i).Tag.Get("codec") == "nullable" {
			return false
		}
	}
	return true
}

func equalElements(a, b reflect.Value, depth int) bool {
	if a.Kind() == reflect.Slice && a.Type().Elem().Kind() == reflect.Uint8 {
		return bytes.Equal(a.Bytes(), b.Bytes())
	}
	for i := range a.Len() {
		if !equal(a.Index(i), b.Index(i), depth) {
			return false
		}
	}
	return true
}

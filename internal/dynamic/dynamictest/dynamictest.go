// Package dynamictest makes seeded random messages of any schema, for tests.
package dynamictest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/schema"
)

// Options narrows the values, for a peer that cannot carry them all.
type Options struct {
	// ForFlatc keeps to what survives flatc's JSON: floats with few digits, no
	// flexbuffers, no empty place in a vector of unions, and no equal keys in a
	// sorted vector, since flatc's sort is not stable.
	ForFlatc bool
}

// Value returns a valid value of table that depends only on seed. It favours
// extremes: limits of types, empty strings and vectors, nan and infinities.
func Value(table *schema.Table, seed uint64) dynamic.Object { return Options{}.Value(table, seed) }

// Message returns [Value] as a FlatBuffer.
func Message(t testing.TB, s *schema.Schema, table *schema.Table, seed uint64) []byte {
	t.Helper()
	buf, err := dynamic.EncodeValue(s, table, Value(table, seed))
	if err != nil {
		t.Fatalf("encoding a random %s, seed %d: %v", table.Name, seed, err)
	}
	return buf
}

// Value is the function [Value] with options.
func (o Options) Value(table *schema.Table, seed uint64) dynamic.Object {
	g := generator{Options: o, Rand: rand.New(rand.NewPCG(seed, 0)), tables: 60}
	return g.table(table, 0)
}

type generator struct {
	Options
	*rand.Rand
	tables int // how many more to make before keeping to what is required
}

const (
	usualDepth = 5
	// Required fields may form a cycle, in which case the table has no valid value.
	deepest = 24
)

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) table(t *schema.Table, depth int) dynamic.Object {
	g.tables--
	object := dynamic.Object{}
	for _, f := range t.Fields {
		if g.leavesOut(f, depth) {
			continue
		}
		tag, value := g.field(f, depth+1)
		if tag != nil {
			object = append(object, dynamic.Member{Key: f.TagName(), Value: tag})
		}
		object = append(object, dynamic.Member{Key: f.Name, Value: value})
	}
	return object
}

func (g *generator) leavesOut(f *schema.Field, depth int) bool {
	switch u := f.Type.UnionOf(); {
	case f.Deprecated || depth > deepest || u != nil && len(u.Members) == 0:
		return true
	case f.Required || f.Key && g.ForFlatc:
		return false
	case f.Flexbuffer && g.ForFlatc:
		return true
	default:
		return g.IntN(4) == 0 || depth > 0 && g.spent(depth) && !f.Type.Wire().IsScalar()
	}
}

func (g *generator) spent(depth int) bool { return depth > usualDepth || g.tables <= 0 }

func (g *generator) field(f *schema.Field, depth int) (tag, value any) {
	switch t := f.Type; {
	case f.As != "" && f.As != schema.AsArray:
		return nil, g.form(f, depth)
	case f.NestedRoot != nil:
		return nil, g.table(f.NestedRoot, depth)
	case t.Kind == schema.KindUnion:
		return g.member(t.Union, depth)
	case t.UnionOf() != nil:
		n := g.length(depth)
		tags, values := make([]any, n), make([]any, n)
		for i := range n {
			if tags[i] = "NONE"; g.ForFlatc || g.IntN(8) > 0 {
				tags[i], values[i] = g.member(t.UnionOf(), depth)
			}
		}
		return tags, values
	default:
		return nil, g.value(t, depth)
	}
}

func (g *generator) member(u *schema.Union, depth int) (tag, value any) {
	m := pick(g, u.Members...)
	return m.Name, g.value(m.Type, depth)
}

func (g *generator) length(depth int) int {
	if depth > 1 && g.spent(depth) {
		return 0
	}
	return g.IntN(4)
}

func (g *generator) value(t schema.Type, depth int) any {
	switch t.Kind {
	case schema.KindTable:
		return g.table(t.Table, depth)
	case schema.KindStruct:
		var object dynamic.Object
		for _, f := range t.Struct.Fields {
			object = append(object, dynamic.Member{Key: f.Name, Value: g.value(f.Type, depth)})
		}
		return object
	case schema.KindVector, schema.KindArray:
		n := t.Len
		if t.Kind == schema.KindVector {
			n = g.length(depth)
		}
		list := make([]any, n)
		for i := range list {
			list[i] = g.value(*t.Elem, depth)
		}
		if t.Kind == schema.KindVector && g.ForFlatc {
			return withDistinctKeys(*t.Elem, list)
		}
		return list
	case schema.KindString:
		return g.text()
	case schema.KindEnum:
		return g.enum(t.Enum)
	default:
		return g.scalar(t.Kind)
	}
}

func withDistinctKeys(elem schema.Type, list []any) []any {
	var fields []*schema.Field
	if elem.Table != nil {
		fields = elem.Table.Fields
	} else if elem.Struct != nil {
		fields = elem.Struct.Fields
	}
	i := slices.IndexFunc(fields, func(f *schema.Field) bool { return f.Key })
	seen := map[string]bool{"NaN": true} // It has no place in an order.
	return slices.DeleteFunc(list, func(v any) (repeated bool) {
		if i >= 0 {
			key := fmt.Sprint(v.(dynamic.Object).Get(fields[i].Name))
			repeated, seen[key] = seen[key], true
		}
		return repeated
	})
}

func (g *generator) text() (s string) {
	for range g.IntN(5) {
		s += pick(g, "a", "Z", "7", " ", "word", "é", "世界", "🙂", `"`, `\`, "/", "\n", "\t", "\x01", "\u2028")
	}
	return s
}

func (g *generator) enum(e *schema.Enum) any {
	if len(e.Values) == 0 {
		return int64(0)
	}
	name := pick(g, e.Values...).Name
	if e.BitFlags && g.IntN(2) == 0 {
		name += " " + pick(g, e.Values...).Name
	}
	return name
}

func (g *generator) scalar(kind schema.Kind) any {
	spare := 64 - 8*kind.Size()
	switch {
	case kind == schema.KindBool:
		return g.IntN(2) == 0
	case kind == schema.KindFloat32:
		return float32(g.float(math.MaxFloat32, math.SmallestNonzeroFloat32))
	case kind == schema.KindFloat64:
		return g.float(math.MaxFloat64, math.SmallestNonzeroFloat64)
	case kind.IsUnsigned():
		return pick(g, 0, 1<<spare, math.MaxUint64, g.Uint64(), g.Uint64()) >> spare
	default:
		return pick(g, 0, -1, math.MinInt64, math.MaxInt64, int64(g.Uint64()), int64(g.Uint64())) >> spare
	}
}

func (g *generator) float(largest, smallest float64) float64 {
	if g.IntN(4) == 0 {
		return pick(g, 0, math.Inf(1), math.Inf(-1), math.NaN(), largest, -largest)
	}
	if g.ForFlatc {
		return float64(g.IntN(1<<16)-1<<15) / 16
	}
	return pick(g, smallest, math.Copysign(0, -1), 0.1, g.NormFloat64(), g.NormFloat64()*1e20)
}

package dynamictest

import (
	"fmt"
	"slices"
	"time"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/schema"
)

// form keeps to what every language holds exactly: whole milliseconds, and JSON
// that comes out of each one's parser and printer as it went in.
func (g *generator) form(f *schema.Field, depth int) any {
	const limit = 9_223_372_036_854 // milliseconds
	switch f.As {
	case schema.AsTime:
		return time.UnixMilli(pick(g, 0, -1, limit, -limit, g.Int64N(2*limit)-limit))
	case schema.AsDuration:
		return time.Duration(pick(g, 0, -1, 1500, g.Int64N(1<<32))) * time.Millisecond
	case schema.AsJSON:
		return g.json(3)
	}
	key, value := f.Entry()
	entries := dynamic.Object{}
	for range g.length(depth) {
		_, v := g.field(value, depth+1)
		entries = withKey(entries, fmt.Sprint(g.value(key.Type, depth)), v)
	}
	return entries
}

func withKey(object dynamic.Object, key string, v any) dynamic.Object {
	if slices.ContainsFunc(object, func(m dynamic.Member) bool { return m.Key == key }) {
		return object
	}
	return append(object, dynamic.Member{Key: key, Value: v})
}

func (g *generator) json(depth int) any {
	if depth == 0 || g.IntN(2) == 0 {
		return pick[any](g, true, false, int64(-7), 0.25, g.text())
	}
	list, object := []any{nil}, dynamic.Object{}
	for range g.IntN(3) {
		v := g.json(depth - 1)
		list, object = append(list, v), withKey(object, "k"+g.text(), v) // JavaScript moves keys of digits to the front.
	}
	return pick[any](g, list, object)
}

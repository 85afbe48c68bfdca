package compat

import (
	"maps"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

// leftovers returns, in order of name, the types of each version that are in no pair.
func (c *comparison) leftovers() (gone, added []schema.Type) {
	matched := map[[2]schema.Type]bool{}
	for _, p := range c.queue {
		matched[[2]schema.Type{0: p.old}], matched[[2]schema.Type{1: p.new}] = true, true
	}
	for _, name := range slices.Sorted(maps.Keys(c.oldTypes)) {
		if t := c.oldTypes[name]; !matched[[2]schema.Type{0: t}] {
			gone = append(gone, t)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(c.newTypes)) {
		if t := c.newTypes[name]; !matched[[2]schema.Type{1: t}] {
			added = append(added, t)
		}
	}
	return gone, added
}

// moves pairs what neither its full name nor a use has paired, by the longest
// ending of the name. Nothing need use a table for programs to exchange it.
func (c *comparison) moves() {
	gone, added := c.leftovers()
	depth := 0
	for _, t := range gone {
		depth = max(depth, strings.Count(t.String(), ".")+1)
	}
	for ; depth > 0 && c.steps <= maxSteps; depth-- {
		c.steps += len(gone) + len(added)
		byEnding := map[string][]schema.Type{}
		for _, t := range added {
			byEnding[ending(t, depth)] = append(byEnding[ending(t, depth)], t)
		}
		taken := map[schema.Type]bool{}
		gone = slices.DeleteFunc(gone, func(t schema.Type) bool {
			key := ending(t, depth)
			if key == "" || len(byEnding[key]) == 0 {
				return false
			}
			c.move(t, byEnding[key][0])
			taken[byEnding[key][0]], byEnding[key] = true, byEnding[key][1:]
			return true
		})
		added = slices.DeleteFunc(added, func(t schema.Type) bool { return taken[t] })
	}
}

// ending returns the last n parts of a type's name, or "" if it has fewer.
func ending(t schema.Type, n int) string {
	parts := strings.Split(t.String(), ".")
	if len(parts) < n {
		return ""
	}
	return strings.Join(parts[len(parts)-n:], ".")
}

func (c *comparison) move(before, after schema.Type) {
	switch {
	case before.Kind == after.Kind:
		c.match(before, after).moved = true
	case !c.used[before]: // Otherwise each use has said so.
		c.report(kindChanged, at(declOf(after)), "%s %s is now %s %s", before.Kind, before, after.Kind, after)
	}
}

func (c *comparison) unmatched() {
	gone, added := c.leftovers()
	for _, t := range gone {
		c.report(typeRemoved, at(declOf(t)), "%s %s was removed", t.Kind, t)
	}
	for _, t := range added {
		c.report(typeAdded, at(declOf(t)), "%s %s was added", t.Kind, t)
	}
}

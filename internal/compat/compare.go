package compat

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/pluginart/pluginart/internal/schema"
)

// maxSteps bounds a comparison. Types are matched in pairs, so two hostile
// descriptors could otherwise ask for the product of their sizes.
const maxSteps = 1_000_000

// Compare lists every difference from one version of a schema to a later one,
// wire breaks first. Names of types and fields are not on the wire, so these
// are matched by where they are used; services and methods are matched by name.
func Compare(before, after *schema.Schema) []Finding {
	c := newComparison(before, after)
	c.services(before, after)
	c.root(before, after)
	for _, name := range slices.Sorted(maps.Keys(c.oldTypes)) {
		if t, ok := c.newTypes[name]; ok && t.Kind == c.oldTypes[name].Kind {
			c.match(c.oldTypes[name], t)
		}
	}
	c.comparePairs()
	c.moves()
	if c.finish() {
		c.unmatched()
	}
	return sorted(c.findings)
}

// compareService is [Compare] for a service that both schemas have, as far as
// calls between the two can reach: a method that either lacks is only named.
func compareService(before, after *schema.Schema, service string) []Finding {
	c := newComparison(before, after)
	c.service(before.Service(service), after.Service(service), methodMissing)
	c.finish()
	return sorted(c.findings)
}

func newComparison(before, after *schema.Schema) *comparison {
	return &comparison{oldTypes: typesOf(before), newTypes: typesOf(after), pairs: map[[2]schema.Type]*pair{}, used: map[schema.Type]bool{}}
}

// comparePairs works off the queue, which grows as it goes.
func (c *comparison) comparePairs() {
	for ; c.compared < len(c.queue) && c.steps <= maxSteps; c.compared++ {
		c.current = c.queue[c.compared]
		c.compareTypes(c.current.old, c.current.new)
	}
	c.current = nil
}

// finish reports whether the comparison stayed within its limit.
func (c *comparison) finish() bool {
	if c.comparePairs(); c.steps > maxSteps {
		c.report(tooDifferent, place{}, "the schemas are too large and too different to compare")
		return false
	}
	c.renames()
	return true
}

type comparison struct {
	oldTypes, newTypes map[string]schema.Type
	pairs              map[[2]schema.Type]*pair
	queue              []*pair
	compared           int // of the queue
	current            *pair
	used               map[schema.Type]bool // old types that stand in a place which both versions have
	steps              int
	findings           []Finding
}

// pair is an old and a new named type that stand in the same place.
type pair struct {
	old, new schema.Type
	broken   bool
	moved    bool // paired by name alone, in another namespace
	// ifBroken is what to say, at each place that uses the pair under two
	// names, if it turns out to be more than a rename.
	ifBroken []Finding
}

// place is the subject of a finding.
type place struct {
	name string
	pos  schema.Pos
}

func at(d *schema.Decl) place { return place{d.Name, d.Pos} }

func within(parent, d *schema.Decl) place { return place{parent.Name + "." + d.Name, d.Pos} }

// goneFrom places something removed at the new version of what held it.
func goneFrom(parent, d *schema.Decl) place { return place{parent.Name + "." + d.Name, parent.Pos} }

func (c *comparison) report(r *Rule, p place, format string, args ...any) {
	c.findings = append(c.findings, Finding{r, p.name, fmt.Sprintf(format, args...), p.pos})
	if r.Level == Wire && c.current != nil {
		c.current.broken = true
	}
}

func typesOf(s *schema.Schema) map[string]schema.Type {
	types := map[string]schema.Type{}
	for _, t := range s.Tables {
		types[t.Name] = tableType(t)
	}
	for _, t := range s.Structs {
		types[t.Name] = schema.Type{Kind: schema.KindStruct, Struct: t}
	}
	for _, t := range s.Enums {
		types[t.Name] = schema.Type{Kind: schema.KindEnum, Enum: t}
	}
	for _, t := range s.Unions {
		types[t.Name] = schema.Type{Kind: schema.KindUnion, Union: t}
	}
	return types
}

func tableType(t *schema.Table) schema.Type { return schema.Type{Kind: schema.KindTable, Table: t} }

// declOf returns the declaration of a named type, otherwise nil.
func declOf(t schema.Type) *schema.Decl {
	switch t.Kind {
	case schema.KindTable:
		return &t.Table.Decl
	case schema.KindStruct:
		return &t.Struct.Decl
	case schema.KindEnum:
		return &t.Enum.Decl
	case schema.KindUnion:
		return &t.Union.Decl
	default:
		return nil
	}
}

// match queues two named types of one kind for comparison, once.
func (c *comparison) match(before, after schema.Type) *pair {
	key := [2]schema.Type{before, after}
	if c.pairs[key] == nil {
		c.pairs[key] = &pair{old: before, new: after}
		c.queue = append(c.queue, c.pairs[key])
	}
	return c.pairs[key]
}

// use compares the types that stand at p. what introduces p in a message, and
// r is the rule that another type there breaks.
func (c *comparison) use(r *Rule, p place, what string, before, after schema.Type) {
	a, b := before, after
	if a.Elem != nil && a.Kind == b.Kind && a.Len == b.Len {
		a, b = *a.Elem, *b.Elem
	}
	c.used[a] = true
	changed := func() string {
		if before.String() == after.String() {
			return fmt.Sprintf("%s %s changed from %s %s to %s %s", what, p.name, a.Kind, a, b.Kind, b)
		}
		return fmt.Sprintf("%s %s changed from %s to %s", what, p.name, before, after)
	}
	switch {
	case a.Kind == b.Kind && declOf(a) != nil && a.String() == b.String():
		c.match(a, b) // What changed within it is reported there, once.
	case a.Wire() != b.Wire() || a.Elem != nil:
		c.report(r, p, "%s", changed())
	case a.Kind != b.Kind:
		c.report(enumUseChanged, p, "%s", changed())
	case declOf(a) == nil:
	case c.newTypes[a.String()].Kind == a.Kind && c.oldTypes[b.String()].Kind == b.Kind:
		// Both versions have both types, so this is no rename, however alike they look.
		c.report(r, p, "%s", changed())
	default:
		matched := c.match(a, b)
		matched.ifBroken = append(matched.ifBroken, Finding{r, p.name, changed(), p.pos})
	}
}

func (c *comparison) compareTypes(before, after schema.Type) {
	switch before.Kind {
	case schema.KindTable:
		c.table(before.Table, after.Table)
	case schema.KindStruct:
		c.structure(before.Struct, after.Struct)
	case schema.KindEnum:
		c.enum(before.Enum, after.Enum)
	default:
		c.union(before.Union, after.Union)
	}
}

func (c *comparison) renames() {
	for _, p := range c.queue {
		if p.broken {
			c.findings = append(c.findings, p.ifBroken...)
		}
		if p.moved || !p.broken && len(p.ifBroken) > 0 {
			c.report(typeRenamed, at(declOf(p.new)), "%s %s is now called %s", p.old.Kind, p.old, p.new)
		}
	}
}

func sorted(findings []Finding) []Finding {
	rank := map[Level]int{Wire: 0, Source: 1, Safe: 2}
	slices.SortFunc(findings, func(a, b Finding) int {
		return cmp.Or(
			cmp.Compare(rank[a.Rule.Level], rank[b.Rule.Level]),
			cmp.Compare(a.Pos.File, b.Pos.File), cmp.Compare(a.Pos.Line, b.Pos.Line), cmp.Compare(a.Pos.Column, b.Pos.Column),
			cmp.Compare(a.Subject, b.Subject), cmp.Compare(a.Message, b.Message),
		)
	})
	return slices.Compact(findings)
}

package compat

import (
	"math"
	"strconv"

	"github.com/pluginart/pluginart/internal/schema"
)

// slot is a field, enum value or union member: a name for a number on the wire.
type slot struct {
	*schema.Decl
	number int64
}

// slotRules says how to report on one kind of slot.
type slotRules struct {
	noun, number            string
	removed, moved, renamed *Rule
}

// slots matches the slots of two types by name, or failing that by number. It
// calls kept with the indexes of each match, and added for each new slot.
func (c *comparison) slots(rules slotRules, parent *schema.Decl, base schema.Kind, before, after []slot, kept func(i, j int), added func(j int)) {
	c.steps += 1 + len(before) + len(after)
	oldNames, byName, byNumber := map[string]bool{}, map[string]int{}, map[int64]int{}
	for _, s := range before {
		oldNames[s.Name] = true
	}
	for j, s := range after {
		byName[s.Name] = j
		if !oldNames[s.Name] {
			byNumber[s.number] = j
		}
	}
	renamed := map[int]bool{}
	for i, s := range before {
		if j, ok := byName[s.Name]; ok && after[j].number == s.number {
			kept(i, j)
		} else if ok {
			p := within(parent, after[j].Decl)
			c.report(rules.moved, p, "%s %s moved from %s %s to %s", rules.noun, p.name, rules.number, base.FormatInt(s.number), base.FormatInt(after[j].number))
		} else if j, ok := byNumber[s.number]; ok {
			renamed[j] = true
			c.report(rules.renamed, within(parent, after[j].Decl), "%s %s.%s is now called %s", rules.noun, parent.Name, s.Name, after[j].Name)
			kept(i, j)
		} else {
			p := goneFrom(parent, s.Decl)
			c.report(rules.removed, p, "%s %s was removed", rules.noun, p.name)
		}
	}
	for j, s := range after {
		if !oldNames[s.Name] && !renamed[j] {
			added(j)
		}
	}
}

func slotsOf[T any](items []T, convert func(T) slot) []slot {
	slots := make([]slot, len(items))
	for i, item := range items {
		slots[i] = convert(item)
	}
	return slots
}

func (c *comparison) table(before, after *schema.Table) {
	byID := func(f *schema.Field) slot { return slot{&f.Decl, int64(f.ID)} }
	c.slots(slotRules{"field", "id", fieldRemoved, fieldMoved, fieldRenamed},
		&after.Decl, schema.KindInt64, slotsOf(before.Fields, byID), slotsOf(after.Fields, byID),
		func(i, j int) {
			a, b := before.Fields[i], after.Fields[j]
			if p := within(&after.Decl, &b.Decl); a.Deprecated && !b.Deprecated && a.Name != b.Name {
				c.report(fieldReused, p, "field %s has the id of the deprecated field %s", p.name, a.Name)
			} else {
				c.field(p, a, b)
			}
		},
		func(j int) {
			if p := within(&after.Decl, &after.Fields[j].Decl); required(after.Fields[j]) {
				c.report(requiredAdded, p, "required field %s was added", p.name)
			} else {
				c.report(fieldAdded, p, "field %s was added", p.name)
			}
		})
}

// required reports whether readers insist on f. Nobody writes a deprecated field.
func required(f *schema.Field) bool { return f.Required && !f.Deprecated }

func (c *comparison) field(p place, before, after *schema.Field) {
	c.use(fieldRetyped, p, "the type of field", before.Type, after.Type)
	c.flag(fieldDeprecated, fieldAdded, p, "field", "deprecated", before.Deprecated, after.Deprecated)
	c.flag(requiredAdded, requiredDropped, p, "field", "required", required(before), required(after))
	c.flag(keyChanged, keyChanged, p, "field", "the key", before.Key, after.Key)
	if before.Type.Wire() != after.Type.Wire() {
		return
	}
	c.flag(presenceChanged, presenceChanged, p, "field", "optional (= null)", before.Optional, after.Optional)
	c.flag(presenceChanged, presenceChanged, p, "field", "nullable", before.Nullable, after.Nullable)
	if a, b := defaultOf(before), defaultOf(after); a != b && before.Optional == after.Optional {
		c.report(defaultChanged, p, "the default of field %s changed from %.80s to %.80s", p.name, a, b)
	}
	if before.As != after.As {
		c.report(formChanged, p, "the attribute as of field %s changed from %q to %q", p.name, before.As, after.As)
	}
	c.encoding(p, before, after)
}

func (c *comparison) encoding(p place, before, after *schema.Field) {
	c.flag(encodingChanged, encodingChanged, p, "field", "a flexbuffer", before.Flexbuffer, after.Flexbuffer)
	c.flag(encodingChanged, encodingChanged, p, "field", "a nested_flatbuffer", before.NestedRoot != nil, after.NestedRoot != nil)
	if before.NestedRoot != nil && after.NestedRoot != nil {
		c.use(encodingChanged, p, "the nested_flatbuffer of field", tableType(before.NestedRoot), tableType(after.NestedRoot))
	}
	if before.Hash != after.Hash {
		c.report(encodingChanged, p, "the hash of field %s changed from %q to %q", p.name, before.Hash, after.Hash)
	}
	if before.ForceAlign != after.ForceAlign {
		c.report(encodingChanged, p, "the force_align of field %s changed from %d to %d", p.name, before.ForceAlign, after.ForceAlign)
	}
}

// flag reports a property that was gained or lost.
func (c *comparison) flag(gained, lost *Rule, p place, noun, property string, before, after bool) {
	switch {
	case after && !before:
		c.report(gained, p, "%s %s is now %s", noun, p.name, property)
	case before && !after:
		c.report(lost, p, "%s %s is no longer %s", noun, p.name, property)
	}
}

// defaultOf spells a default so that equal text means an equal value.
func defaultOf(f *schema.Field) string {
	switch kind := f.Type.Wire(); {
	case kind == schema.KindString:
		return strconv.Quote(f.Default.String)
	case kind.IsFloat() && math.IsNaN(f.Default.Float):
		return "nan"
	case kind.IsFloat():
		return strconv.FormatFloat(f.Default.Float, 'g', -1, 8*kind.Size())
	case kind == schema.KindBool:
		return strconv.FormatBool(f.Default.Int != 0)
	default:
		return kind.FormatInt(f.Default.Int)
	}
}

func (c *comparison) structure(before, after *schema.Struct) {
	if before.Size != after.Size {
		c.report(structChanged, at(&after.Decl), "the size of struct %s changed from %d to %d bytes", after.Name, before.Size, after.Size)
	}
	if before.Align != after.Align {
		c.report(structChanged, at(&after.Decl), "the alignment of struct %s changed from %d to %d", after.Name, before.Align, after.Align)
	}
	byOffset := func(f *schema.Field) slot { return slot{&f.Decl, int64(f.Offset)} }
	c.slots(slotRules{"struct field", "offset", structChanged, structChanged, fieldRenamed},
		&after.Decl, schema.KindInt64, slotsOf(before.Fields, byOffset), slotsOf(after.Fields, byOffset),
		func(i, j int) {
			a, b := before.Fields[i], after.Fields[j]
			p := within(&after.Decl, &b.Decl)
			c.use(structChanged, p, "the type of struct field", a.Type, b.Type)
			c.flag(keyChanged, keyChanged, p, "struct field", "the key", a.Key, b.Key)
			c.encoding(p, a, b)
		},
		func(j int) {
			p := within(&after.Decl, &after.Fields[j].Decl)
			c.report(structChanged, p, "struct field %s was added", p.name)
		})
}

func (c *comparison) base(d *schema.Decl, before, after schema.Kind) {
	if before != after {
		c.report(baseChanged, at(d), "the base type of %s changed from %s to %s", d.Name, before, after)
	}
}

// reuse reports an enum value or union member that has taken the number of a deprecated one.
func (c *comparison) reuse(rule *Rule, noun string, parent, before, after *schema.Decl) {
	_, was := before.Attrs["deprecated"]
	if _, is := after.Attrs["deprecated"]; was && !is && before.Name != after.Name {
		p := within(parent, after)
		c.report(rule, p, "%s %s has the number of the deprecated %s", noun, p.name, before.Name)
	}
}

func (c *comparison) enum(before, after *schema.Enum) {
	c.base(&after.Decl, before.Base, after.Base)
	c.flag(enumUseChanged, enumUseChanged, at(&after.Decl), "enum", "bit_flags", before.BitFlags, after.BitFlags)
	byValue := func(v *schema.EnumValue) slot { return slot{&v.Decl, v.Value} }
	c.slots(slotRules{"enum value", "number", valueRemoved, valueRenumbered, valueRenamed},
		&after.Decl, after.Base, slotsOf(before.Values, byValue), slotsOf(after.Values, byValue),
		func(i, j int) {
			c.reuse(valueReused, "enum value", &after.Decl, &before.Values[i].Decl, &after.Values[j].Decl)
		},
		func(j int) {
			p := within(&after.Decl, &after.Values[j].Decl)
			c.report(valueAdded, p, "enum value %s was added", p.name)
		})
}

func (c *comparison) union(before, after *schema.Union) {
	c.base(&after.Decl, before.Base, after.Base)
	byTag := func(m *schema.Member) slot { return slot{&m.Decl, m.Value} }
	c.slots(slotRules{"union member", "tag", memberRemoved, memberRenumbered, memberRenamed},
		&after.Decl, after.Base, slotsOf(before.Members, byTag), slotsOf(after.Members, byTag),
		func(i, j int) {
			c.reuse(memberReused, "union member", &after.Decl, &before.Members[i].Decl, &after.Members[j].Decl)
			c.use(memberRetyped, within(&after.Decl, &after.Members[j].Decl), "the type of union member", before.Members[i].Type, after.Members[j].Type)
		},
		func(j int) {
			p := within(&after.Decl, &after.Members[j].Decl)
			c.report(memberAdded, p, "union member %s was added", p.name)
		})
}

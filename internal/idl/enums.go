package idl

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

func (r *resolver) buildEnum(d *enumDecl) {
	e := d.symbol.typ.Enum
	e.Decl = r.decl(&d.header, e.Name)
	e.Base = r.base(d, schema.KindInt64)
	e.BitFlags = d.attrs.find("bit_flags") != nil
	if a := d.attrs.find("force_align"); a != nil {
		r.warnf(a.name.place, "force_align is ignored on an enum, and recent versions of flatc refuse it")
	}
	if len(d.values) == 0 { // flatc gives an empty enum one value
		d.values = []*valueDecl{{header: header{name: token{place: d.name.place, text: "NONE"}}}}
	}

	d.symbol.values, d.symbol.numbers = map[string]int64{}, map[int64]bool{}
	names := map[string]place{}
	for i, n := range r.number(d, e.Base, 0) {
		v := d.values[i]
		if e.BitFlags {
			n = r.mask(v, n, e.Base)
		}
		if r.unique(names, "value", v.name.text, v.name.place) {
			e.Values = append(e.Values, &schema.EnumValue{Decl: r.decl(&v.header, v.name.text), Value: n})
			d.symbol.values[v.name.text], d.symbol.numbers[n] = n, true
		}
	}
	slices.SortFunc(e.Values, func(a, b *schema.EnumValue) int {
		return cmp.Or(compareAs(e.Base, a.Value, b.Value), cmp.Compare(a.Name, b.Name))
	})
	// flatc lets two names share any number but the lowest, and schemas rely on it.
	if v := e.Values; len(v) > 1 && v[0].Value == v[1].Value && !d.broken {
		r.errorf(names[v[1].Name], "%s has the same number as %s", v[1].Name, v[0].Name)
	}
	d.symbol.built = !d.broken
	r.out.Enums = append(r.out.Enums, e)
}

func (r *resolver) buildUnion(d *enumDecl) {
	u := d.symbol.typ.Union
	u.Decl = r.decl(&d.header, u.Name)
	u.Base = r.base(d, schema.KindUint8)
	if a := d.attrs.find("bit_flags"); a != nil {
		r.errorf(a.name.place, "bit_flags applies to enums, not to unions")
	}
	names, tags := map[string]place{}, map[int64]string{0: "NONE"}
	for i, tag := range r.number(d, u.Base, 1) {
		v := d.values[i]
		m := &schema.Member{Decl: r.decl(&v.header, strings.ReplaceAll(v.name.text, ".", "_")), Value: tag, Type: r.typeOf(v.typ)}
		switch m.Type.Kind {
		case 0, schema.KindTable, schema.KindStruct, schema.KindString:
		default:
			r.errorf(v.typ.start, "a union holds tables, structs and strings, not %s", m.Type)
		}
		if m.Name == "NONE" {
			r.errorf(v.name.place, "NONE is the name of the empty union; give this member another")
		}
		r.unique(names, "member", m.Name, v.name.place)
		if other, taken := tags[tag]; taken && !d.broken {
			r.errorf(v.name.place, "%s has the same number as %s", m.Name, other)
		}
		tags[tag] = m.Name
		u.Members = append(u.Members, m)
	}
	slices.SortFunc(u.Members, func(a, b *schema.Member) int { return compareAs(u.Base, a.Value, b.Value) })
	r.out.Unions = append(r.out.Unions, u)
	r.unions = append(r.unions, d)
}

func (r *resolver) base(d *enumDecl, fallback schema.Kind) schema.Kind {
	if d.base == nil {
		return fallback
	}
	t := r.typeOf(d.base)
	if t.Wire().IsInteger() {
		return t.Wire()
	}
	if t.Kind != 0 {
		r.errorf(d.base.start, "the type of %s must be an integer, not %s", d.name.text, t)
	}
	return fallback
}

// number returns the number of each value: as written, or one more than the last.
func (r *resolver) number(d *enumDecl, base schema.Kind, next int64) []int64 {
	numbers := make([]int64, len(d.values))
	_, highest := base.Range()
	for i, v := range d.values {
		if v.number != nil {
			n, err := parseInteger(v.number.text, base)
			if err != nil {
				r.errorf(v.number.place, "%v", err)
				d.broken = true
			}
			next = n
		} else if i > 0 && uint64(numbers[i-1]) == highest {
			r.errorf(v.name.place, "%s comes after %d, the largest %s; use a wider type", v.name.text, highest, base)
			d.broken = true
		}
		numbers[i] = next
		next++
	}
	return numbers
}

// mask turns the bit number of a flag into its value.
func (r *resolver) mask(v *valueDecl, bit int64, base schema.Kind) int64 {
	bits := int64(8 * base.Size())
	if !base.IsUnsigned() {
		bits--
	}
	if bit < 0 || bit >= bits {
		r.errorf(v.name.place, "flag %s is bit %d, but flags of type %s are bits 0 to %d", v.name.text, bit, base, bits-1)
		return -1
	}
	return 1 << bit
}

func compareAs(base schema.Kind, a, b int64) int {
	if base.IsUnsigned() {
		return cmp.Compare(uint64(a), uint64(b))
	}
	return cmp.Compare(a, b)
}

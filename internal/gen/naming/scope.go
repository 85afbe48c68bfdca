package naming

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

// Scope hands out identifiers that differ from each other.
type Scope struct{ taken map[string]bool }

// NewScope returns a scope in which the reserved names are already taken.
func NewScope(reserved ...string) *Scope {
	s := &Scope{taken: map[string]bool{}}
	for _, name := range reserved {
		s.taken[name] = true
	}
	return s
}

// Take returns the first of want, want_, want_2, want_3 and so on that is free.
func (s *Scope) Take(want string) string { return s.TakeFamily(want, "*") }

// TakeFamily is Take for a stem that several names share. Each pattern has a *
// for the stem, as in "New*Client". It takes all the names and returns the stem.
func (s *Scope) TakeFamily(want string, patterns ...string) string {
	stem := want
	taken := func(pattern string) bool { return s.taken[strings.Replace(pattern, "*", stem, 1)] }
	for n := 1; slices.ContainsFunc(patterns, taken); n++ {
		if stem = want + "_"; n > 1 {
			stem += strconv.Itoa(n)
		}
	}
	for _, pattern := range patterns {
		s.taken[strings.Replace(pattern, "*", stem, 1)] = true
	}
	return stem
}

// Members names the fields, values or methods of one declaration. A name that needs no
// change has the first claim: in Python, user_id keeps its name beside userId.
func Members(names []string, convert func(string) string, reserved ...string) []string {
	scope, taken := NewScope(reserved...), make([]string, len(names))
	for _, unchanged := range []bool{true, false} {
		for i, name := range names {
			if want := convert(name); (want == name) == unchanged {
				taken[i] = scope.Take(want)
			}
		}
	}
	return taken
}

// Types takes a name for every table, struct, enum and union. Call it before
// Take, so that derived names give way to the schema's own.
func (s *Scope) Types(sc *schema.Schema, convert func(string) string) map[*schema.Decl]string {
	var decls []*schema.Decl
	for _, t := range sc.Tables {
		decls = append(decls, &t.Decl)
	}
	for _, t := range sc.Structs {
		decls = append(decls, &t.Decl)
	}
	for _, t := range sc.Enums {
		decls = append(decls, &t.Decl)
	}
	for _, t := range sc.Unions {
		decls = append(decls, &t.Decl)
	}
	return s.takeAll(decls, convert, "*")
}

// Services takes a stem for every service; the patterns are as for TakeFamily.
func (s *Scope) Services(sc *schema.Schema, convert func(string) string, patterns ...string) map[*schema.Decl]string {
	var decls []*schema.Decl
	for _, service := range sc.Services {
		decls = append(decls, &service.Decl)
	}
	return s.takeAll(decls, convert, patterns...)
}

// takeAll does not depend on the order of decls. A name that needs no change
// has the first claim.
func (s *Scope) takeAll(decls []*schema.Decl, convert func(string) string, patterns ...string) map[*schema.Decl]string {
	names := qualify(decls, convert)
	changed := func(d *schema.Decl) int {
		if names[d] == d.ShortName() {
			return 0
		}
		return 1
	}
	slices.SortFunc(decls, func(a, b *schema.Decl) int {
		return cmp.Or(changed(a)-changed(b), strings.Compare(a.Name, b.Name))
	})
	for _, d := range decls {
		names[d] = s.TakeFamily(names[d], patterns...)
	}
	return names
}

// qualify converts short names, and full names where two namespaces want the same one.
func qualify(decls []*schema.Decl, convert func(string) string) map[*schema.Decl]string {
	names := make(map[*schema.Decl]string, len(decls))
	owner, contested := map[string]string{}, map[string]bool{}
	for _, d := range decls {
		name := convert(d.ShortName())
		if namespace, ok := owner[name]; ok && namespace != d.Namespace() {
			contested[name] = true
		}
		names[d], owner[name] = name, d.Namespace()
	}
	for _, d := range decls {
		if contested[names[d]] {
			names[d] = convert(d.Name)
		}
	}
	return names
}

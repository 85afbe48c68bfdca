package schema

import (
	"fmt"
	"strconv"
	"strings"
)

type declared interface{ decl() *Decl }

func (d *Decl) decl() *Decl { return d }

func find[T declared](items []T, name string) (none T) {
	for _, item := range items {
		if item.decl().Name == name {
			return item
		}
	}
	return none
}

// Names returns the names of tables, fields, methods or any other declarations.
func Names[T declared](items []T) []string {
	names := make([]string, len(items))
	for i, item := range items {
		names[i] = item.decl().Name
	}
	return names
}

// Table returns the table with this full name, or nil.
func (s *Schema) Table(name string) *Table { return find(s.Tables, name) }

// Service returns the service with this full name, or nil.
func (s *Schema) Service(name string) *Service { return find(s.Services, name) }

// Method returns the method with this name, or nil.
func (s *Service) Method(name string) *Method { return find(s.Methods, name) }

// Field returns the field with this name, deprecated or not, or nil.
func (t *Table) Field(name string) *Field { return find(t.Fields, name) }

// Field returns the field with this name, or nil.
func (s *Struct) Field(name string) *Field { return find(s.Fields, name) }

// Value returns the value with this name, or nil.
func (e *Enum) Value(name string) *EnumValue { return find(e.Values, name) }

// Member returns the member with this name, or nil.
func (u *Union) Member(name string) *Member { return find(u.Members, name) }

// ByNumber returns the first value with this number, or nil.
func (e *Enum) ByNumber(number int64) *EnumValue {
	for _, v := range e.Values {
		if v.Value == number {
			return v
		}
	}
	return nil
}

// ByTag returns the first member with this tag, or nil.
func (u *Union) ByTag(tag int64) *Member {
	for _, m := range u.Members {
		if m.Value == tag {
			return m
		}
	}
	return nil
}

// Matching returns the declarations that a name typed by a user may mean: the
// one with that full name, or else all that have it after some namespace.
func Matching[T declared](items []T, name string) []T {
	var matches []T
	for _, item := range items {
		switch full := item.decl().Name; {
		case full == name:
			return []T{item}
		case strings.HasSuffix(full, "."+name):
			matches = append(matches, item)
		}
	}
	return matches
}

// UnionOf returns the union of a union or of a vector of them, otherwise nil.
// A field of such a type takes two slots.
func (t Type) UnionOf() *Union {
	if t.Kind == KindVector {
		return t.Elem.Union
	}
	return t.Union
}

// TagName returns the name that goes with the hidden tag of a union field, as in JSON.
func (f *Field) TagName() string { return f.Name + "_type" }

// Keys returns the keys that a table has in JSON, where a union has two. A nil table has none.
func (t *Table) Keys() (keys []string) {
	if t == nil {
		return nil
	}
	for _, f := range t.Fields {
		if keys = append(keys, f.Name); f.Type.UnionOf() != nil {
			keys = append(keys, f.TagName())
		}
	}
	return keys
}

// FormatInt returns in decimal a bool or integer of kind k, held as in [Value].
func (k Kind) FormatInt(n int64) string {
	if k.IsUnsigned() {
		return strconv.FormatUint(uint64(n), 10)
	}
	return strconv.FormatInt(n, 10)
}

// ParseInt is the inverse of FormatInt. It refuses a number that does not fit k.
func (k Kind) ParseInt(text string) (n int64, err error) {
	var u uint64
	switch {
	case k == KindBool:
		u, err = strconv.ParseUint(text, 10, 1)
		n = int64(u)
	case k.IsUnsigned():
		u, err = strconv.ParseUint(text, 10, 8*k.Size())
		n = int64(u)
	default:
		n, err = strconv.ParseInt(text, 10, 8*k.Size())
	}
	if err != nil {
		return 0, fmt.Errorf("%.40q is not a value of type %s", text, k)
	}
	return n, nil
}

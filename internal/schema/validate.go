package schema

import (
	"errors"
	"fmt"
	"regexp"
)

// validate checks what code built on a resolved schema takes for granted.
func validate(s *Schema) error {
	if n := len(s.FileIdentifier); n != 0 && n != 4 {
		return fmt.Errorf("the file identifier has %d bytes, not 4", n)
	}
	depths := map[*Struct]int{}
	for _, err := range []error{
		each(s.Enums, validateEnum),
		each(s.Unions, validateUnion),
		each(s.Structs, validateStructBounds),
	} {
		if err != nil {
			return err
		}
	}
	if err := each(s.Structs, func(st *Struct) error {
		if structDepth(st, 1, depths) > MaxStructDepth {
			return fmt.Errorf("contains itself, or structs nested over %d deep", MaxStructDepth)
		}
		return validateLayout(st)
	}); err != nil {
		return err
	}
	return each(s.Tables, validateTable)
}

func each[T declared](items []T, check func(T) error) error {
	for _, item := range items {
		if err := check(item); err != nil {
			return fmt.Errorf("%s: %w", item.decl().Name, err)
		}
	}
	return nil
}

func descends(base Kind, a, b int64) bool {
	if base.IsUnsigned() {
		return uint64(a) > uint64(b)
	}
	return a > b
}

func validateEnum(e *Enum) error {
	for i := 1; i < len(e.Values); i++ {
		if descends(e.Base, e.Values[i-1].Value, e.Values[i].Value) {
			return errors.New("values are not in ascending order")
		}
	}
	return nil
}

func validateUnion(u *Union) error {
	for i, m := range u.Members {
		switch kind := m.Type.Kind; {
		case m.Value == 0:
			return fmt.Errorf("%s has tag 0, which means no member", m.Name)
		case i > 0 && descends(u.Base, u.Members[i-1].Value, m.Value):
			return errors.New("members are not in ascending order")
		case kind != KindTable && kind != KindStruct && kind != KindString:
			return fmt.Errorf("%s is not a table, struct or string", m.Name)
		}
	}
	return nil
}

func isAlignment(n int) bool { return n >= 1 && n <= MaxAlign && n&(n-1) == 0 }

func validateStructBounds(s *Struct) error {
	switch {
	case s.Size < 1 || s.Size > MaxStructBytes:
		return fmt.Errorf("size %d is not between 1 and %d", s.Size, MaxStructBytes)
	case !isAlignment(s.Align):
		return fmt.Errorf("alignment %d is not a power of two up to %d", s.Align, MaxAlign)
	}
	return each(s.Fields, func(f *Field) error {
		t := element(f.Type, KindArray)
		switch {
		case f.Type.Kind == KindArray && (f.Type.Len < 1 || f.Type.Len > MaxArrayLen):
			return fmt.Errorf("length %d is not between 1 and %d", f.Type.Len, MaxArrayLen)
		case !t.Wire().IsScalar() && t.Kind != KindStruct:
			return fmt.Errorf("a struct cannot hold a %s", t.Kind)
		}
		return validateHash(f.Hash, t)
	})
}

// element returns the element of t if t is that kind of container, otherwise t.
func element(t Type, container Kind) Type {
	if t.Kind == container {
		return *t.Elem
	}
	return t
}

// structDepth returns how many structs nest from s down, or more than
// MaxStructDepth as soon as it finds too many. level counts those above.
func structDepth(s *Struct, level int, known map[*Struct]int) int {
	if depth, ok := known[s]; ok {
		return depth
	}
	if level > MaxStructDepth {
		return level
	}
	depth := 1
	for _, f := range s.Fields {
		if inner := element(f.Type, KindArray).Struct; inner != nil && depth <= MaxStructDepth {
			depth = max(depth, 1+structDepth(inner, level+1, known))
		}
	}
	known[s] = depth
	return depth
}

func validateLayout(s *Struct) error {
	var end int64
	pad := func(align int) { end += -end & int64(align-1) }
	for _, f := range s.Fields {
		if f.Type.Align() > s.Align {
			return fmt.Errorf("alignment %d is too small for %s", s.Align, f.Name)
		}
		if pad(f.Type.Align()); int64(f.Offset) != end {
			return fmt.Errorf("%s is at offset %d, but belongs at %d", f.Name, f.Offset, end)
		}
		end += int64(max(f.Type.Len, 1)) * int64(element(f.Type, KindArray).Size())
	}
	if pad(s.Align); int64(s.Size) != end {
		return fmt.Errorf("size is %d, but its fields take %d", s.Size, end)
	}
	return nil
}

func validateTable(t *Table) error {
	next := 0
	return each(t.Fields, func(f *Field) error {
		if f.Type.UnionOf() != nil {
			next++
		}
		switch {
		case f.ID != next:
			return fmt.Errorf("id is %d, but the next free one is %d", f.ID, next)
		case f.ID > MaxFieldID:
			return fmt.Errorf("id %d is over the limit of %d", f.ID, MaxFieldID)
		}
		next++
		return validateField(f)
	})
}

func validateField(f *Field) error {
	kind, elem := f.Type.Wire(), element(f.Type, KindVector)
	isBytes := kind == KindVector && elem.Wire() == KindUint8
	switch {
	case kind == KindArray:
		return errors.New("only a struct can hold an array")
	case f.Optional && !kind.IsScalar():
		return errors.New("only a scalar can be optional")
	case f.Required && kind.IsScalar():
		return errors.New("a scalar cannot be required")
	case f.Nullable && kind != KindString && kind != KindVector:
		return errors.New("only a string or vector can be nullable")
	case f.Key && !kind.IsScalar() && kind != KindString && kind != KindStruct:
		return errors.New("only a scalar, string or struct can be a key")
	case f.ForceAlign != 0 && !isAlignment(f.ForceAlign):
		return fmt.Errorf("force_align %d is not a power of two up to %d", f.ForceAlign, MaxAlign)
	case (f.NestedRoot != nil || f.Flexbuffer) && !isBytes:
		return errors.New("only a vector of uint8 can hold a nested buffer")
	}
	return validateHash(f.Hash, elem)
}

var hashName = regexp.MustCompile(`^fnv1a?_(16|32|64)$`)

func validateHash(name string, t Type) error {
	if name == "" {
		return nil
	}
	if m := hashName.FindStringSubmatch(name); m == nil || !t.Wire().IsInteger() || m[1] != fmt.Sprint(8*t.Size()) {
		return fmt.Errorf("%.40q is not a hash for type %s", name, t)
	}
	return nil
}

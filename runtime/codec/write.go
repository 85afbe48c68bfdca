package codec

import "slices"

// Add puts v in a slot of the open table, unless it is the default.
func Add[T Scalar](e *Encoder, slot int, v, def T) {
	if bits := bitsOf(v); bits != bitsOf(def) {
		e.slots[slot] = e.push(bits, sizeOf[T]())
	}
}

// AddOptional puts *v in a slot of the open table, unless v is nil.
func AddOptional[T Scalar](e *Encoder, slot int, v *T) {
	if v != nil {
		e.slots[slot] = e.push(bitsOf(*v), sizeOf[T]())
	}
}

// AddStruct puts *v in a slot of the open table, unless v is nil.
func AddStruct[T any, P structPointer[T]](e *Encoder, slot int, v P) {
	if v != nil {
		size, align := v.StructLayout()
		v.EncodeStruct(e.Field(slot, size, align))
	}
}

// WriteString writes s, unless it is the default.
func WriteString(e *Encoder, s, def string) Offset {
	if s == def {
		return 0
	}
	return e.String(s)
}

// WriteOptionalString writes *s, unless s is nil.
func WriteOptionalString(e *Encoder, s *string) Offset {
	if s == nil {
		return 0
	}
	return e.String(*s)
}

// WriteTable writes *m, unless m is nil.
func WriteTable[T any, P messagePointer[T]](e *Encoder, m P) Offset {
	if m == nil {
		return 0
	}
	return e.Table(m)
}

// WriteStruct writes *v as the value of a union, unless v is nil.
func WriteStruct[T any, P structPointer[T]](e *Encoder, v P) Offset {
	if v == nil {
		return 0
	}
	b, at := e.Struct(v.StructLayout())
	v.EncodeStruct(b)
	return at
}

// WriteScalars writes v, unless it is nil, aligned to align bytes at the least.
func WriteScalars[T Scalar](e *Encoder, v []T, align int) Offset {
	if v == nil {
		return 0
	}
	b, vector := e.Vector(len(v), sizeOf[T](), max(align, sizeOf[T]()))
	PutAll(b, v)
	return vector
}

// WriteStructs writes v, unless it is nil, aligned to align bytes at the least.
func WriteStructs[T any, P structPointer[T]](e *Encoder, v []T, align int) Offset {
	if v == nil {
		return 0
	}
	size, natural := P(nil).StructLayout()
	b, vector := e.Vector(len(v), size, max(align, natural))
	clear(b)
	for i := range v {
		P(&v[i]).EncodeStruct(b[i*size:])
	}
	return vector
}

// WriteStrings writes v, unless it is nil.
func WriteStrings(e *Encoder, v []string) Offset {
	if v == nil {
		return 0
	}
	return e.Offsets(len(v), func(i int) Offset { return e.String(v[i]) })
}

// WriteTables writes v, unless it is nil. A nil element is an error.
func WriteTables[T any, P messagePointer[T]](e *Encoder, v []P) Offset {
	if v == nil {
		return 0
	}
	return e.Offsets(len(v), func(i int) Offset {
		if v[i] == nil {
			failf("element %d of a %T is nil", i, v)
		}
		return e.Table(v[i])
	})
}

// WriteUnion writes u with its union's write function. A member that is a nil
// pointer is an error.
func WriteUnion[U any, Tag Integer](e *Encoder, u U, write func(*Encoder, U) (Tag, Offset)) (Tag, Offset) {
	if any(u) == nil {
		return 0, 0
	}
	if !isNil(u) {
		tag, value := write(e, u)
		if tag == 0 {
			failf("cannot encode a %T, which is not a member of the union in this schema; set the field to nil to drop it", u)
		}
		if value != 0 {
			return tag, value
		}
	}
	failf("the union member %T has no value; for none, set the field itself to nil", u)
	return 0, 0
}

// WriteUnions writes the tags and the values of v, unless it is nil.
func WriteUnions[U any, Tag Integer](e *Encoder, v []U, write func(*Encoder, U) (Tag, Offset)) (tags, values Offset) {
	if v == nil {
		return 0, 0
	}
	list := make([]Tag, len(v))
	values = e.Offsets(len(v), func(i int) (value Offset) {
		list[i], value = WriteUnion(e, v[i], write)
		return value
	})
	return WriteScalars(e, list, 1), values
}

// NonNil returns v, or an empty slice for nil, so that a required vector is written.
func NonNil[T any](v []T) []T {
	if v == nil {
		return []T{}
	}
	return v
}

// SortedStructs returns v in the order of its key, and leaves v as it is.
func SortedStructs[T any](v []T, compare func(a, b T) int) []T {
	if !slices.IsSortedFunc(v, compare) {
		v = slices.Clone(v)
		slices.SortStableFunc(v, compare)
	}
	return v
}

// SortedTables is [SortedStructs] for tables. It leaves nil elements for
// [WriteTables] to refuse.
func SortedTables[T any](v []*T, compare func(a, b *T) int) []*T {
	if slices.Contains(v, nil) {
		return v
	}
	return SortedStructs(v, compare)
}

// CompareBools orders false before true, for keys.
func CompareBools(a, b bool) int { return int(bitsOf(a)) - int(bitsOf(b)) }

// ComparePointers orders nil first, for keys that are structs.
func ComparePointers[T any](a, b *T, compare func(a, b T) int) int {
	if a == nil || b == nil {
		return CompareBools(a != nil, b != nil)
	}
	return compare(*a, *b)
}

package codec

import "bytes"

// Read returns the scalar in a slot, or def.
func Read[T Scalar](t Table, slot int, def T) T {
	if b := t.Field(slot, sizeOf[T]()); b != nil {
		return Get[T](b)
	}
	return def
}

// ReadOptional returns the scalar in a slot, or nil.
func ReadOptional[T Scalar](t Table, slot int) *T {
	if b := t.Field(slot, sizeOf[T]()); b != nil {
		return new(Get[T](b))
	}
	return nil
}

// ReadStruct returns the struct in a slot, or nil.
func ReadStruct[T any, P structPointer[T]](t Table, slot int) P {
	size, _ := P(nil).StructLayout()
	b := t.Field(slot, size)
	if b == nil {
		return nil
	}
	t.d.spend(int64(size))
	v := P(new(T))
	v.DecodeStruct(b)
	return v
}

// ReadString returns the string in a slot, or def.
func ReadString(t Table, slot int, def string) string {
	if r := t.Ref(slot); r.Present() {
		return r.Text()
	}
	return def
}

// ReadOptionalString returns the string in a slot, or nil.
func ReadOptionalString(t Table, slot int) *string {
	if r := t.Ref(slot); r.Present() {
		return new(r.Text())
	}
	return nil
}

// ReadTable returns the table in a slot, or nil.
func ReadTable[T any, P messagePointer[T]](t Table, slot int) P {
	if r := t.Ref(slot); r.Present() {
		return TableAt[T, P](r)
	}
	return nil
}

// TableAt returns the table that r refers to.
func TableAt[T any, P messagePointer[T]](r Ref) P {
	r.SpendTables(1, sizeOf[T]())
	m := P(new(T))
	r.Table(m)
	return m
}

// StructAt returns the struct that r refers to.
func StructAt[T any, P structPointer[T]](r Ref) P {
	size, _ := P(nil).StructLayout()
	b := r.Struct(size)
	v := P(new(T))
	v.DecodeStruct(b)
	return v
}

// ReadBytes returns the vector of bytes in a slot, or nil.
func ReadBytes(t Table, slot int) []byte {
	r := t.Ref(slot)
	if !r.Present() {
		return nil
	}
	v := r.Vector(1)
	if list := inPlace[byte](v); list != nil {
		return list
	}
	return bytes.Clone(v.Bytes()) // Unlike make, this does not zero first.
}

// ReadScalars returns the vector of scalars in a slot, or nil.
func ReadScalars[T Scalar](t Table, slot int) []T {
	r := t.Ref(slot)
	if !r.Present() {
		return nil
	}
	v := r.Vector(sizeOf[T]())
	if list := inPlace[T](v); list != nil {
		return list
	}
	list := make([]T, v.n)
	GetAll(v.Bytes(), list)
	return list
}

// ReadStructs returns the vector of structs in a slot, or nil.
func ReadStructs[T any, P structPointer[T]](t Table, slot int) []T {
	r := t.Ref(slot)
	if !r.Present() {
		return nil
	}
	size, _ := P(nil).StructLayout()
	v := r.Vector(size)
	list, b := make([]T, v.n), v.Bytes()
	for i := range list {
		P(&list[i]).DecodeStruct(b[i*size:])
	}
	return list
}

// ReadStrings returns the vector of strings in a slot, or nil.
func ReadStrings(t Table, slot int) []string {
	r := t.Ref(slot)
	if !r.Present() {
		return nil
	}
	v := r.Vector(4)
	list := makeList[string](v)
	for i := range list {
		list[i] = v.Ref(i).Text()
	}
	return list
}

// ReadTables returns the vector of tables in a slot, or nil. The tables share
// one allocation.
func ReadTables[T any, P messagePointer[T]](t Table, slot int) []P {
	r := t.Ref(slot)
	if !r.Present() {
		return nil
	}
	v := r.Vector(4)
	r.SpendTables(v.n, sizeOf[T]())
	list, tables := makeList[P](v), make([]T, v.n)
	for i := range list {
		list[i] = &tables[i]
		v.Ref(i).Table(list[i])
	}
	return list
}

// ReadUnion returns the union whose value is in a slot and whose tag is in the
// slot before. It is nil if either is absent.
func ReadUnion[U any, Tag Integer](t Table, slot int, read func(Tag, Ref) U) (none U) {
	if tag, r := Read[Tag](t, slot-1, 0), t.Ref(slot); tag != 0 && r.Present() {
		return read(tag, r)
	}
	return none
}

// ReadUnions returns the vector of unions whose values are in a slot and whose
// tags are in the slot before, or nil.
func ReadUnions[U any, Tag Integer](t Table, slot int, read func(Tag, Ref) U) []U {
	r := t.Ref(slot)
	if !r.Present() {
		return nil
	}
	v, tags := r.Vector(4), ReadScalars[Tag](t, slot-1)
	if len(tags) != v.n {
		failf("malformed message: a vector of %d unions has %d tags", v.n, len(tags))
	}
	list := makeList[U](v)
	for i, tag := range tags {
		if tag != 0 {
			list[i] = read(tag, v.Ref(i))
		}
	}
	return list
}

func makeList[T any](v Vector) []T {
	v.d.spend(int64(v.n) * int64(sizeOf[T]()))
	return make([]T, v.n)
}

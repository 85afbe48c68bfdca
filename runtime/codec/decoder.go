package codec

import "unsafe"

const (
	// minTable is the least that a table takes: an offset to it, and its offset to a vtable.
	minTable = 8

	// Strings of up to shortString bytes are cut from blocks, to save allocations.
	shortString = 128
	stringBlock = 512
)

type decoder struct {
	buf    []byte
	depth  int
	budget int64 // bytes that may still be allocated
	// freeTables is how many more tables the message has room for without sharing
	// any. They cost no budget, so a wide and sparse table is never refused.
	freeTables int
	block      []byte // the part that no string has yet

	adopted   bool // buf is the value's to keep
	kept      [maxShares]span
	keptCount int
}

func (d *decoder) decode(b []byte, m Message) (err error) {
	if isNil(m) {
		return errNilMessage
	}
	defer catch(&err)
	if len(b) > MaxSize {
		failf("%w: the message has more than %d bytes", ErrLimit, MaxSize)
	}
	d.buf, d.depth = b, 0
	d.budget, d.freeTables = budgetFor(b), len(b)/minTable
	d.check(0, 4, "the root offset")
	Ref{d, 0}.Table(m)
	return nil
}

func budgetFor(b []byte) int64 { return budgetFloor + budgetFactor*int64(len(b)) }

// check fails unless size bytes at pos are inside the message.
func (d *decoder) check(pos, size int64, what string) {
	if pos < 0 || pos+size > int64(len(d.buf)) {
		d.failOutside(pos, what)
	}
}

//go:noinline
func (d *decoder) failOutside(pos int64, what string) {
	failf("malformed message: %s at byte %d does not fit in its %d bytes", what, pos, len(d.buf))
}

// spend is called before each allocation.
func (d *decoder) spend(size int64) {
	if d.budget -= size; d.budget < 0 {
		d.failBudget()
	}
}

//go:noinline
func (d *decoder) failBudget() {
	failf("%w: a message of %d bytes refers to its parts so often that it unpacks to more than its budget of %d bytes",
		ErrLimit, len(d.buf), budgetFor(d.buf))
}

func (d *decoder) ownString(b []byte) string {
	if len(b) == 0 || len(b) > shortString {
		return string(b)
	}
	if len(b) > len(d.block) {
		d.block = make([]byte, min(stringBlock, len(d.buf)))
	}
	s := d.block
	d.block = s[copy(s, b):]
	return unsafe.String(&s[0], len(b))
}

// Table is a table that is being decoded.
type Table struct {
	d     *decoder
	pos   int
	slots int // position of the vtable's first slot
	count int
}

// offset returns the place of a field within the table, or 0.
func (t Table) offset(slot int) int {
	if slot >= t.count {
		return 0
	}
	return int(le.Uint16(t.d.buf[t.slots+2*slot:]))
}

// Has reports whether a slot is filled.
func (t Table) Has(slot int) bool { return t.offset(slot) != 0 }

// Field returns the bytes of the scalar or struct in a slot, or nil. They are
// part of the message, so they must not be kept.
func (t Table) Field(slot, size int) []byte {
	offset := t.offset(slot)
	if offset == 0 {
		return nil
	}
	t.d.check(int64(t.pos)+int64(offset), int64(size), "a field")
	return t.d.buf[t.pos+offset:][:size]
}

// Ref returns the reference in a slot, which may be absent.
func (t Table) Ref(slot int) Ref {
	offset := t.offset(slot)
	if offset == 0 {
		return Ref{}
	}
	t.d.check(int64(t.pos)+int64(offset), 4, "a field")
	return Ref{t.d, t.pos + offset}
}

// Ref refers to a string, vector, table or union value, and has not been
// followed yet. The zero Ref is absent, and must not be followed.
type Ref struct {
	d   *decoder
	pos int // of the offset itself, which is inside the message
}

// Present reports whether r refers to anything.
func (r Ref) Present() bool { return r.d != nil }

// follow returns the position of the target, whose first size bytes are there.
func (r Ref) follow(size int, what string) int {
	offset := le.Uint32(r.d.buf[r.pos:])
	if offset == 0 {
		failf("malformed message: the offset at byte %d refers to itself", r.pos)
	}
	pos := int64(r.pos) + int64(offset)
	r.d.check(pos, int64(size), what)
	return int(pos)
}

// SpendTables charges n tables of size bytes in memory to the message's budget.
// It must be called before they are allocated.
func (r Ref) SpendTables(n, size int) {
	free := min(n, r.d.freeTables)
	r.d.freeTables -= free
	r.d.spend(int64(n-free) * int64(max(size, minTable)))
}

// Spend charges size bytes to the message's budget. Text, Struct and Vector
// charge the bytes that they return; Spend is for what a caller allocates beyond that.
func (r Ref) Spend(size int64) { r.d.spend(size) }

// Table decodes the table that r refers to into m.
func (r Ref) Table(m Message) {
	d := r.d
	if d.depth++; d.depth > MaxDepth {
		failf("%w: tables nest deeper than %d", ErrLimit, MaxDepth)
	}
	pos := r.follow(4, "a table")
	vtable := int64(pos) - int64(int32(le.Uint32(d.buf[pos:])))
	d.check(vtable, 4, "a vtable")
	size := int(le.Uint16(d.buf[vtable:]))
	if size < 4 || size%2 != 0 {
		failf("malformed message: the vtable at byte %d claims a size of %d", vtable, size)
	}
	d.check(vtable, int64(size), "a vtable")
	m.DecodeTable(Table{d, pos, int(vtable) + 4, size/2 - 2})
	d.depth--
}

// Text returns the string that r refers to, which may be kept.
func (r Ref) Text() string {
	d, pos := r.d, r.follow(4, "a string")
	n := int64(le.Uint32(d.buf[pos:]))
	d.check(int64(pos), 4+n+1, "a string")
	d.spend(n)
	b := d.buf[pos+4:]
	if b[n] != 0 {
		failf("malformed message: the string at byte %d does not end in a zero", pos)
	}
	if d.adopted && d.keeps(pos+4, int(n), 1) {
		return unsafe.String(&b[0], n)
	}
	return d.ownString(b[:n])
}

// Struct returns the bytes of the struct that r refers to. They must not be kept.
func (r Ref) Struct(size int) []byte {
	pos := r.follow(size, "a struct")
	r.d.spend(int64(size))
	return r.d.buf[pos:][:size]
}

// Vector returns the vector that r refers to, whose elements take size bytes each.
func (r Ref) Vector(size int) Vector {
	pos := r.follow(4, "a vector")
	n := int64(le.Uint32(r.d.buf[pos:]))
	r.d.check(int64(pos), 4+n*int64(size), "a vector")
	r.d.spend(n * int64(size))
	return Vector{r.d, pos + 4, int(n), size}
}

// Vector is a vector that is being decoded, and lies inside the message.
type Vector struct {
	d       *decoder
	pos     int
	n, size int
}

// Len returns the number of elements.
func (v Vector) Len() int { return v.n }

// Bytes returns the inline elements. They must not be kept.
func (v Vector) Bytes() []byte { return v.d.buf[v.pos:][:v.n*v.size] }

// Ref returns element i of a vector of strings, tables or union values.
func (v Vector) Ref(i int) Ref { return Ref{v.d, v.pos + 4*i} }

package codec

import (
	"bytes"
	"math"
	"unsafe"
)

// Offset is the place of something already written, counted from the end of the
// buffer. Zero stands for absent.
type Offset uint32

// Encoder builds one FlatBuffer from back to front. Whatever a table refers to
// is written before its StartTable.
type Encoder struct {
	buf   []byte
	head  int // the message so far is buf[head:]
	limit int
	align int // the largest alignment used
	depth int

	tableEnd Offset   // where the open table began to be written
	slots    []Offset // its fields
	pending  []Offset // a stack of the elements of unfinished vectors
	vtables  [64]Offset
}

// Bytes returns the finished message.
func (e *Encoder) Bytes() []byte { return e.buf[e.head:] }

// Release gives e back for reuse. Neither e nor its bytes may be used afterwards.
func (e *Encoder) Release() {
	if len(e.buf) > maxKept {
		freeLarge(e.buf)
		e.buf = nil
	}
	encoders.Put(e)
}

// encode leaves prefix bytes before the message, and reckons alignment from their start.
func (e *Encoder) encode(m Message, prefix int) (err error) {
	if isNil(m) {
		return errNilMessage
	}
	defer catch(&err)
	e.head, e.align, e.depth, e.pending = len(e.buf), 4, 0, e.pending[:0]
	clear(e.vtables[:])
	root := e.Table(m)
	var identifier string
	if marked, ok := m.(interface{ FileIdentifier() string }); ok {
		identifier = marked.FileIdentifier()
	}
	b := e.reserve(prefix+4+len(identifier), e.align)[prefix:]
	le.PutUint32(b, uint32(e.offset()-root)-uint32(prefix))
	copy(b[4:], identifier)
	return nil
}

func (e *Encoder) offset() Offset { return Offset(len(e.buf) - e.head) }

// reserve returns the next size bytes, aligned and not yet zeroed.
func (e *Encoder) reserve(size, align int) []byte {
	pad := (e.head - len(e.buf) - size) & (align - 1)
	if e.head-pad-8 < size {
		e.grow(uint64(size) + uint64(pad) + 8)
	}
	if pad <= 8 { // One store is far cheaper than a call to clear.
		le.PutUint64(e.buf[e.head-8:], 0)
	} else {
		clear(e.buf[e.head-pad : e.head])
	}
	e.align = max(e.align, align)
	e.head -= pad + size
	return e.buf[e.head : e.head+size]
}

// room is what push needs ahead of the message: one store for the padding and one for the value.
const room = 16

// push is reserve and a store for a scalar, which is most of what a table holds.
func (e *Encoder) push(bits uint64, size int) Offset {
	if e.head < room {
		e.grow(room)
	}
	buf, head := e.buf, e.head
	ahead := (*[room]byte)(buf[head-room : head])
	pad := (head - len(buf)) & (size - 1) & 7
	le.PutUint64(ahead[8:], 0)
	le.PutUint64(ahead[8-pad:], bits<<((64-8*size)&63))
	if size > e.align {
		e.align = size
	}
	head -= pad + size
	e.head = head
	return Offset(len(buf) - head)
}

func (e *Encoder) grow(more uint64) {
	used := e.Bytes()
	need := uint64(len(used)) + more
	if need > uint64(e.limit) {
		e.failTooLarge()
	}
	// The slack lets the tables that follow one huge vector fit without a second copy.
	buf := newBuffer(int(min(max(2*uint64(len(e.buf)), need+1024), uint64(e.limit))))
	e.head = len(buf) - len(used)
	if copyLong(buf[e.head:], used); len(e.buf) > maxKept {
		freeLarge(e.buf)
	}
	e.buf = buf
}

func (e *Encoder) failTooLarge() {
	failf("%w: the message needs more than %d bytes", ErrLimit, e.limit)
}

// Table writes m, which is not nil, and counts it towards [MaxDepth].
func (e *Encoder) Table(m Message) Offset {
	if e.depth++; e.depth > MaxDepth {
		failf("%w: tables nest deeper than %d at a %T; does the value contain itself?", ErrLimit, MaxDepth, m)
	}
	table := m.EncodeTable(e)
	e.depth--
	return table
}

// String writes s, even if it is empty.
func (e *Encoder) String(s string) Offset {
	b := e.reserve(4+len(s)+1, 4)
	le.PutUint32(b, uint32(len(s)))
	copyLong(b[4:], unsafe.Slice(unsafe.StringData(s), len(s)))
	b[len(b)-1] = 0
	return e.offset()
}

// Struct makes zeroed room for a struct outside any table, as a union holds it.
// The bytes must be filled before anything else is written.
func (e *Encoder) Struct(size, align int) ([]byte, Offset) {
	b := e.reserve(size, align)
	clear(b)
	return b, e.offset()
}

// Vector makes room for n inline elements. Every byte of it must be set before
// anything else is written.
func (e *Encoder) Vector(n, size, align int) ([]byte, Offset) {
	if uint64(n)*uint64(size) > uint64(e.limit) {
		e.failTooLarge()
	}
	e.reserve(n*size, max(align, 4))
	vector := e.push(uint64(n), 4)
	return e.buf[e.head+4:][:n*size], vector
}

// Offsets writes a vector of n strings, tables or union values, each of which
// is written by element. Only a union's may be absent.
func (e *Encoder) Offsets(n int, element func(i int) Offset) Offset {
	base := len(e.pending)
	for i := range n {
		written := element(i)
		e.pending = append(e.pending, written)
	}
	b, vector := e.Vector(n, 4, 4)
	for i, target := range e.pending[base:] {
		if target != 0 {
			target = vector - Offset(4+4*i) - target
		}
		le.PutUint32(b[4*i:], uint32(target))
	}
	e.pending = e.pending[:base]
	return vector
}

// StartTable opens a table with the given number of slots.
func (e *Encoder) StartTable(slots int) {
	if slots > cap(e.slots) {
		e.slots = make([]Offset, slots)
	}
	e.slots = e.slots[:slots]
	clear(e.slots)
	e.tableEnd = e.offset()
}

// Field makes zeroed room for a scalar or struct in a slot of the open table.
// The bytes must be filled before anything else is written.
func (e *Encoder) Field(slot, size, align int) []byte {
	b, at := e.Struct(size, align)
	e.slots[slot] = at
	return b
}

// AddOffset makes a slot of the open table refer to target, unless that is absent.
func (e *Encoder) AddOffset(slot int, target Offset) {
	if target != 0 {
		at := (e.offset()+3)&^3 + 4
		e.slots[slot] = e.push(uint64(at-target), 4)
	}
}

// EndTable closes the open table.
func (e *Encoder) EndTable() Offset {
	table := e.push(0, 4)
	vtable := e.vtable(table)
	le.PutUint32(e.buf[len(e.buf)-int(table):], uint32(vtable-table))
	return table
}

// vtable writes the vtable of the table just closed, or finds an equal one.
func (e *Encoder) vtable(table Offset) Offset {
	slots := e.slots
	for len(slots) > 0 && slots[len(slots)-1] == 0 {
		slots = slots[:len(slots)-1]
	}
	size, tableSize := 4+2*len(slots), table-e.tableEnd
	if size > math.MaxUint16 || tableSize > math.MaxUint16 {
		failf("%w: the inline fields of one table take more than %d bytes", ErrLimit, math.MaxUint16)
	}
	b := e.reserve(size, 2)
	le.PutUint16(b, uint16(size))
	le.PutUint16(b[2:], uint16(tableSize))
	hash := tableSize
	for i, field := range slots {
		if field != 0 {
			field = table - field
		}
		le.PutUint16(b[4+2*i:], uint16(field))
		hash = hash*31 + field
	}
	// A collision only costs a repeated vtable.
	known := &e.vtables[hash*0x9E3779B1>>26]
	if bytes.HasPrefix(e.buf[len(e.buf)-int(*known):], b) {
		e.head += size
	} else {
		*known = e.offset()
	}
	return *known
}

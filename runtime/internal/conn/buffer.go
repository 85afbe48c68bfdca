package conn

import (
	"bytes"
	"math/bits"
	"slices"
	"strings"
	"sync"
	"unsafe"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/gift"
)

// pools holds buffers of up to one frame, in sizes that waste at most 32 bytes or an eighth.
var pools [72]sync.Pool

// classOf returns the pool for a size, and the capacity of its buffers.
func classOf(size int) (class, capacity int) {
	last := max(size, 1) - 1
	shift := max(bits.Len(uint(last))-4, 5)
	return (shift-5)*8 + last>>shift, (last>>shift + 1) << shift
}

// buffer holds a received message, or the latest part of a long one.
type buffer struct {
	b       []byte
	earlier *buffer // the part before
	before  int     // bytes in the earlier parts, which are full
	next    *buffer // in a call's inbox
}

func newBuffer(size int) *buffer {
	class, capacity := classOf(size)
	if buf, ok := pools[class].Get().(*buffer); ok {
		return buf
	}
	return &buffer{b: make([]byte, 0, capacity)}
}

// newSized returns the buffer that a long message is read into, and stays in. It is not
// zeroed, which would hold up the reader, and touch pages for bytes that may never come.
func newSized(size int) *buffer {
	var memory strings.Builder
	memory.Grow(size)
	memory.WriteByte(0)
	return &buffer{b: unsafe.Slice(unsafe.StringData(memory.String()), size)[:0]}
}

// sized reports whether buf, which may be nil, is a message under way that [newSized] made.
func (buf *buffer) sized() bool { return buf != nil && cap(buf.b) > wire.MaxPayload }

// add returns buf, which may be nil, with a frame's payload added. Nothing is moved.
func (buf *buffer) add(p []byte, more bool) *buffer {
	if buf != nil {
		fits := min(len(p), cap(buf.b)-len(buf.b))
		if room := buf.b[len(buf.b) : len(buf.b)+fits]; fits > 0 && &room[0] != &p[0] { // Or it was read in place.
			copy(room, p)
		}
		if buf.b, p = buf.b[:len(buf.b)+fits], p[fits:]; len(p) == 0 {
			return buf
		}
	}
	size := len(p)
	if more {
		size = wire.MaxPayload
	}
	part := newBuffer(size)
	part.b, part.earlier, part.before = append(part.b, p...), buf, buf.len()
	return part
}

func (buf *buffer) len() int {
	if buf == nil {
		return 0
	}
	return buf.before + len(buf.b)
}

// capacity is the memory that the message takes, which is what limits count.
func (buf *buffer) capacity() int {
	if buf == nil {
		return 0
	}
	return buf.before + cap(buf.b)
}

// bytes returns the message in one piece, which is good until free. Joining a
// long one takes time, so the mutex is not held for it.
func (buf *buffer) bytes() []byte {
	if buf.earlier != nil {
		parts := make([][]byte, 0, buf.before/wire.MaxPayload+1)
		for part := buf; part != nil; part = part.earlier {
			parts = append(parts, part.b)
		}
		slices.Reverse(parts)
		gathered := &buffer{b: buf.b, earlier: buf.earlier}
		*buf = buffer{b: bytes.Join(parts, nil)}
		gathered.free()
	}
	return buf.b
}

// lend hands the message to use, and then frees it. A long one is never reused, so it is on offer meanwhile.
func (buf *buffer) lend(offers *gift.Offers, use func([]byte) error) error {
	defer buf.free()
	message := buf.bytes()
	offers.Offer(message)
	defer offers.Claim(message)
	return use(message)
}

func (buf *buffer) free() {
	for buf != nil {
		earlier := buf.earlier
		if class, capacity := classOf(cap(buf.b)); capacity == cap(buf.b) && capacity <= wire.MaxPayload {
			*buf = buffer{b: buf.b[:0]}
			pools[class].Put(buf)
		}
		buf = earlier
	}
}

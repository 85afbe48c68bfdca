package conn

import (
	"math/bits"
	"sync"
)

// Buffers come in powers of two. Those past the largest class are left to the collector.
const (
	minClass = 7
	maxClass = 23
)

var pools [maxClass + 1]sync.Pool

// buffer holds one received message.
type buffer struct {
	b    []byte
	next *buffer // in a call's inbox
}

func newBuffer(size int) *buffer {
	class := max(bits.Len(uint(max(size, 1)-1)), minClass)
	if class <= maxClass {
		if buf, ok := pools[class].Get().(*buffer); ok {
			return buf
		}
	}
	return &buffer{b: make([]byte, 0, 1<<class)}
}

// grow returns buf, which may be nil, with p added. Room is made only for
// bytes that have arrived, within a small factor, never on a peer's word.
func (buf *buffer) grow(p []byte, more bool) *buffer {
	if size := buf.len() + len(p); buf == nil || size > cap(buf.b) {
		if more && size <= 1<<(maxClass-2) {
			size *= 4 // Fewer copies of a message that is still coming.
		}
		larger := newBuffer(size)
		if buf != nil {
			larger.b = append(larger.b, buf.b...)
			buf.free()
		}
		buf = larger
	}
	buf.b = append(buf.b, p...)
	return buf
}

func (buf *buffer) len() int {
	if buf == nil {
		return 0
	}
	return len(buf.b)
}

func (buf *buffer) free() {
	if buf == nil {
		return
	}
	if class := bits.Len(uint(cap(buf.b) - 1)); class <= maxClass {
		buf.b, buf.next = buf.b[:0], nil
		pools[class].Put(buf)
	}
}

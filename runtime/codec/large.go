package codec

import (
	"math/bits"
	"sync"
	"unsafe"
)

const (
	// maxKept is the largest buffer that an Encoder keeps for itself. Larger ones are
	// pooled by size, so that small messages do not keep them alive.
	maxKept = 256 << 10
	// maxShares is how many parts of one message may stay in place. Each is at least
	// that fraction of it, so a value pins memory only in proportion to its own size.
	maxShares = 4
	// copyStep takes about a millisecond, and several if its pages are fresh.
	copyStep = 4 << 20
)

var largeBuffers [32]sync.Pool // of *[]byte, by the length of their length

func newBuffer(size int) []byte {
	if size > maxKept {
		if buf, ok := largeBuffers[bits.Len(uint(size))].Get().(*[]byte); ok && len(*buf) >= size {
			return *buf
		}
	}
	return make([]byte, size)
}

func freeLarge(buf []byte) { largeBuffers[bits.Len(uint(len(buf)))].Put(&buf) }

// copyLong is copy, in steps. Go cannot preempt a copy, and a collection that waits
// for one to end holds up every other call of the process.
func copyLong(to, from []byte) {
	for len(from) > copyStep {
		copyOnce(to, from[:copyStep])
		to, from = to[copyStep:], from[copyStep:]
	}
	copy(to, from)
}

//go:noinline
func copyOnce(to, from []byte) { copy(to, from) } // Its call is where the goroutine can stop.

// Adopt is [Unmarshal] for a b that the caller gives up. A string or a vector of
// numbers that is over a quarter of b stays where it is, as a part of m.
func Adopt(b []byte, m Message) error { return unmarshal(b, m, true) }

// keeps reports whether a value may be the size bytes at pos themselves. Parts of a message
// can overlap, and values must not.
func (d *decoder) keeps(pos, size, align int) bool {
	if !d.adopted || size <= len(d.buf)/maxShares || uintptr(unsafe.Pointer(&d.buf[pos]))%uintptr(align) != 0 {
		return false
	}
	for _, kept := range d.kept[:d.keptCount] {
		if pos < kept.end && kept.start < pos+size {
			return false
		}
	}
	d.kept[d.keptCount] = span{pos, pos + size}
	d.keptCount++
	return true
}

type span struct{ start, end int }

// inPlace returns the elements of v without copying them, or nil.
func inPlace[T Scalar](v Vector) []T {
	if !v.d.adopted || !littleEndian || isBool[T]() || !v.d.keeps(v.pos, v.n*v.size, v.size) {
		return nil
	}
	return unsafe.Slice((*T)(unsafe.Pointer(&v.d.buf[v.pos])), v.n)
}

package codec

import (
	"encoding/binary"
	"unsafe"
)

// Scalar is a bool, a number or an enum.
type Scalar interface {
	bool | Integer | ~float32 | ~float64
}

// Integer is an integer, an enum or the tag of a union.
type Integer interface {
	~int8 | ~uint8 | ~int16 | ~uint16 | ~int32 | ~uint32 | ~int64 | ~uint64
}

var (
	le = binary.LittleEndian

	// littleEndian says that scalars in memory look as they do on the wire.
	littleEndian = binary.NativeEndian.Uint16([]byte{1, 0}) == 1
)

func sizeOf[T any]() int { return int(unsafe.Sizeof(*new(T))) }

func isBool[T Scalar]() bool {
	_, ok := any((*T)(nil)).(*bool)
	return ok
}

// bitsOf lets floats be compared exactly: -0 is not 0, and a NaN is itself.
func bitsOf[T Scalar](v T) uint64 {
	switch p := unsafe.Pointer(&v); unsafe.Sizeof(v) {
	case 1:
		return uint64(*(*uint8)(p))
	case 2:
		return uint64(*(*uint16)(p))
	case 4:
		return uint64(*(*uint32)(p))
	default:
		return *(*uint64)(p)
	}
}

// Put stores v at the start of b.
func Put[T Scalar](b []byte, v T) {
	switch p := unsafe.Pointer(&v); unsafe.Sizeof(v) {
	case 1:
		b[0] = *(*uint8)(p)
	case 2:
		le.PutUint16(b, *(*uint16)(p))
	case 4:
		le.PutUint32(b, *(*uint32)(p))
	default:
		le.PutUint64(b, *(*uint64)(p))
	}
}

// Get loads a T from the start of b.
func Get[T Scalar](b []byte) (v T) {
	switch p := unsafe.Pointer(&v); unsafe.Sizeof(v) {
	case 1:
		if *(*uint8)(p) = b[0]; b[0] > 1 && isBool[T]() {
			*(*uint8)(p) = 1
		}
	case 2:
		*(*uint16)(p) = le.Uint16(b)
	case 4:
		*(*uint32)(p) = le.Uint32(b)
	default:
		*(*uint64)(p) = le.Uint64(b)
	}
	return v
}

// PutAll stores the elements of v one after another at the start of b.
func PutAll[T Scalar](b []byte, v []T) {
	if littleEndian {
		copyLong(b, memoryOf(v))
		return
	}
	for i, x := range v {
		Put(b[i*sizeOf[T]():], x)
	}
}

// GetAll fills v from the start of b.
func GetAll[T Scalar](b []byte, v []T) {
	if littleEndian && !isBool[T]() { // Go's bools must be 0 or 1.
		copy(memoryOf(v), b)
		return
	}
	for i := range v {
		v[i] = Get[T](b[i*sizeOf[T]():])
	}
}

func memoryOf[T Scalar](v []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(v))), len(v)*sizeOf[T]())
}

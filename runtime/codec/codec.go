// Package codec turns generated messages into FlatBuffers and back.
//
// Programs use [Marshal] and [Unmarshal]. The rest is what generated code is
// written in: it may be used only inside the methods of a [Message], and a
// failure there ends the whole Marshal or Unmarshal with an error.
package codec

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"sync"
)

// SupportsGeneratedCodeV1 is named by generated code, so that a runtime too old
// for it fails to compile. Such constants are added, never removed.
const SupportsGeneratedCodeV1 = true

// SupportsGeneratedCodeV2 adds [Sprint], and the forms of the attribute "as".
const SupportsGeneratedCodeV2 = true

const (
	// MaxDepth is how deeply tables may nest, the root included.
	MaxDepth = 1000
	// MaxSize is the most bytes that a FlatBuffer can have.
	MaxSize = 1<<31 - 1

	// Parts of a message may be shared, and are copied once for each use. The
	// copies may take budgetFloor bytes, and budgetFactor for each byte decoded.
	budgetFloor  = 4 << 20
	budgetFactor = 16
)

// ErrLimit is wrapped by the error for a message that is too deep or too large,
// or that would unpack to a value out of proportion to its size.
var ErrLimit = errors.New("limit exceeded")

// Message is a pointer to a generated table. If it also has the method
// FileIdentifier() string, those four bytes mark the buffers it is the root of.
type Message interface {
	// EncodeTable writes what the table refers to, and then the table.
	EncodeTable(e *Encoder) Offset
	// DecodeTable sets every field from t.
	DecodeTable(t Table)
}

// Struct is a pointer to a generated struct.
type Struct interface {
	// StructLayout returns the size and alignment on the wire.
	StructLayout() (size, align int)
	// EncodeStruct writes the fields to b, which is zeroed.
	EncodeStruct(b []byte)
	// DecodeStruct sets every field from b.
	DecodeStruct(b []byte)
}

type messagePointer[T any] interface {
	*T
	Message
}

type structPointer[T any] interface {
	*T
	Struct
}

var (
	encoders = sync.Pool{New: func() any { return &Encoder{limit: MaxSize} }}
	decoders = sync.Pool{New: func() any { return new(decoder) }}

	errNilMessage = errors.New("the message is nil")
)

// Marshal returns m as a FlatBuffer. Equal values give equal bytes.
func Marshal(m Message) ([]byte, error) { return bytesOf(m, 0) }

func bytesOf(m Message, prefix int) ([]byte, error) {
	e, err := encode(m, prefix)
	if err != nil {
		return nil, err
	}
	if len(e.buf) > maxKept && len(e.Bytes()) > len(e.buf)/2 {
		return e.Bytes(), nil // A copy would need as large a buffer.
	}
	defer e.Release()
	return bytes.Clone(e.Bytes()), nil
}

// Encode is Marshal without the copy: the result is in [Encoder.Bytes] until
// [Encoder.Release].
func Encode(m Message) (*Encoder, error) { return encode(m, 0) }

func encode(m Message, prefix int) (*Encoder, error) {
	e := encoders.Get().(*Encoder)
	if err := e.encode(m, prefix); err != nil {
		e.Release()
		return nil, err
	}
	return e, nil
}

// Unmarshal sets every field of m from the FlatBuffer b, which may come from
// anywhere: each offset is checked. Afterwards m shares no memory with b.
// On an error m may be partly set.
func Unmarshal(b []byte, m Message) error { return unmarshal(b, m, false) }

func unmarshal(b []byte, m Message, adopted bool) error {
	d := decoders.Get().(*decoder)
	d.adopted = adopted
	err := d.decode(b, m)
	*d = decoder{} // Its block of strings belongs to m.
	decoders.Put(d)
	if err != nil && looksSizePrefixed(b) {
		return fmt.Errorf("%w; it looks size-prefixed", err)
	}
	return err
}

func isNil(m any) bool {
	v := reflect.ValueOf(m)
	return m == nil || v.Kind() == reflect.Pointer && v.IsNil()
}

// failure unwinds to Encode or Unmarshal, which spares generated code a check
// after every field. It never leaves this package.
type failure struct{ err error }

// Fail ends the Marshal, Encode or Unmarshal that is running with err.
func Fail(err error) { panic(failure{err}) }

func failf(format string, args ...any) { Fail(fmt.Errorf(format, args...)) }

func catch(err *error) {
	switch r := recover().(type) {
	case nil:
	case failure:
		*err = r.err
	default:
		panic(r)
	}
}

// Require fails, naming a required field, unless it is present.
func Require(present bool, field string) {
	if !present {
		failMissing(field)
	}
}

func failMissing(field string) { failf("required field %s is missing", field) }

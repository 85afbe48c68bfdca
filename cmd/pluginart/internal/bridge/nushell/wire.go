package nushell

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/pluginart/pluginart/internal/dynamic"
)

// preamble picks MessagePack: nu's JSON has no NaN or infinity, and nests only 39 records.
const preamble = "\x07msgpack"

// Limits on one message from nu.
const (
	maxMessageBytes = 256 << 20
	maxMessageDepth = 4096
)

// A message is a tree of nil, bool, int64, float64, string, []byte, list and object.
type (
	object = dynamic.Object
	list   = []any
)

// obj makes an object of alternating keys and values.
func obj(pairs ...any) object {
	o := make(object, len(pairs)/2)
	for i := range o {
		o[i] = dynamic.Member{Key: pairs[2*i].(string), Value: pairs[2*i+1]}
	}
	return o
}

// variant splits a Rust enum, which is a bare name or an object with one key.
func variant(v any) (name string, data any) {
	if o, ok := v.(object); ok && len(o) == 1 {
		return o[0].Key, o[0].Value
	}
	return as[string](v), nil
}

// as returns v, or the zero T if it is something else.
func as[T any](v any) T {
	t, _ := v.(T)
	return t
}

func field(v any, key string) any { return as[object](v).Get(key) }

func pair(v any) (first, second any) {
	if l := as[list](v); len(l) >= 2 {
		return l[0], l[1]
	}
	return nil, nil
}

// reader reads nu's messages.
type reader struct {
	limit   *io.LimitedReader
	decoder *msgpack.Decoder
}

func newReader(r io.Reader) *reader {
	limit := &io.LimitedReader{R: r}
	return &reader{limit, msgpack.NewDecoder(bufio.NewReaderSize(limit, 64<<10))}
}

func (r *reader) next() (any, error) {
	r.limit.N = maxMessageBytes
	v, err := r.value("", "", 0)
	if err != nil && r.limit.N == 0 {
		return nil, fmt.Errorf("a message is past the limit of %d bytes", maxMessageBytes)
	}
	return v, err
}

// value reads what stands under key, in an object that stands under outer.
func (r *reader) value(outer, key string, depth int) (any, error) {
	code, err := r.decoder.PeekCode()
	switch {
	case err != nil:
		return nil, err
	case depth > maxMessageDepth:
		return nil, errors.New("a message nests too deeply")
	case msgpcode.IsFixedMap(code) || code == msgpcode.Map16 || code == msgpcode.Map32:
		return r.object(key, depth)
	case msgpcode.IsFixedArray(code) || code == msgpcode.Array16 || code == msgpcode.Array32:
		// Nu sends bytes as integers, which in a list would take 16 times the room.
		if outer == "Binary" && key == "val" || outer == "Raw" && key == "Ok" || (outer == "val" || outer == "item") && key == "data" {
			return readArray(r.decoder, r.decoder.DecodeUint8)
		}
		return readArray(r.decoder, func() (any, error) { return r.value("", "", depth+1) })
	case msgpcode.IsBin(code):
		text, err := r.decoder.DecodeString() // Unlike DecodeBytes, it does not trust the length.
		return []byte(text), err
	case msgpcode.IsExt(code):
		return nil, errors.New("a message has a MessagePack extension")
	}
	v, err := r.decoder.DecodeInterfaceLoose()
	if n, ok := v.(uint64); ok {
		return int64(n), err
	}
	return v, err
}

func (r *reader) object(outer string, depth int) (object, error) {
	n, err := r.decoder.DecodeMapLen()
	o := make(object, 0, max(min(n, 16), 0))
	for ; n > 0 && err == nil; n-- {
		var m dynamic.Member
		if m.Key, err = r.decoder.DecodeString(); err == nil {
			m.Value, err = r.value(outer, m.Key, depth+1)
		}
		o = append(o, m)
	}
	return o, err
}

func readArray[T any](d *msgpack.Decoder, element func() (T, error)) ([]T, error) {
	n, err := d.DecodeArrayLen()
	items := make([]T, 0, max(min(n, 16), 0))
	for ; n > 0 && err == nil; n-- {
		var item T
		item, err = element()
		items = append(items, item)
	}
	return items, err
}

// encode writes a message. A null for a list, or text that is not UTF-8, would
// make nu drop the connection, so neither is ever written.
func encode(e *msgpack.Encoder, v any) error {
	switch v := v.(type) {
	case object:
		err := e.EncodeMapLen(len(v))
		for i := 0; i < len(v) && err == nil; i++ {
			err = errors.Join(encode(e, v[i].Key), encode(e, v[i].Value))
		}
		return err
	case list:
		err := e.EncodeArrayLen(len(v))
		for i := 0; i < len(v) && err == nil; i++ {
			err = encode(e, v[i])
		}
		return err
	case string:
		return e.EncodeString(strings.ToValidUTF8(v, "\uFFFD"))
	case []byte:
		if v == nil {
			v = []byte{}
		}
		return e.EncodeBytes(v)
	case int64:
		return e.EncodeInt(v)
	}
	return e.Encode(v)
}

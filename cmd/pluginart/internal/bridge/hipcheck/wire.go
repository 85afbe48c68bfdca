package hipcheck

import (
	"fmt"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
)

// state says what a [frame] is, and whether more of it follows.
type state uint64

const (
	stateFailed state = iota
	stateRequest
	stateReplyPart
	stateReply
	stateRequestPart
)

// frame is the protocol's Query message: a request or a reply, or a chunk of one.
type frame struct {
	id    int32
	state state
	address
	keys, outputs, concerns []string
	split                   bool // the last element goes on in the next chunk
}

// address names a query of a Hipcheck plugin. The default query has no name.
type address struct{ publisher, plugin, query string }

func (a address) String() string {
	return strings.TrimSuffix(a.publisher+"/"+a.plugin+"/"+a.query, "/")
}

// message is an encoded protobuf message. The service has so few, all flat, that
// they are put together field by field.
type message []byte

func (m message) number(field protowire.Number, n uint64) message {
	if n == 0 {
		return m
	}
	return protowire.AppendVarint(protowire.AppendTag(m, field, protowire.VarintType), n)
}

// list mends invalid UTF-8, on which hc would drop the whole stream.
func (m message) list(field protowire.Number, texts []string) message {
	for _, text := range texts {
		m = protowire.AppendString(protowire.AppendTag(m, field, protowire.BytesType), validUTF8(text))
	}
	return m
}

func (m message) text(field protowire.Number, text string) message {
	if text == "" {
		return m
	}
	return m.list(field, []string{text})
}

func validUTF8(text string) string { return strings.ToValidUTF8(text, "\uFFFD") }

// scan visits the varint and length-delimited fields, and skips the others.
func (m message) scan(number func(protowire.Number, uint64), bytes func(protowire.Number, []byte)) error {
	for len(m) > 0 {
		field, kind, size := protowire.ConsumeField(m)
		if size < 0 {
			return fmt.Errorf("malformed protobuf message: %w", protowire.ParseError(size))
		}
		_, _, tag := protowire.ConsumeTag(m)
		switch kind {
		case protowire.VarintType:
			n, _ := protowire.ConsumeVarint(m[tag:])
			number(field, n)
		case protowire.BytesType:
			b, _ := protowire.ConsumeBytes(m[tag:])
			bytes(field, b)
		}
		m = m[size:]
	}
	return nil
}

// first returns field 1, which is all that any of hc's requests has.
func (m message) first() (value []byte, err error) {
	err = m.scan(func(protowire.Number, uint64) {}, func(field protowire.Number, b []byte) {
		if field == 1 {
			value = b
		}
	})
	return value, err
}

// encode returns the frame inside the message that the query stream carries.
func (f *frame) encode() message {
	body := message{}.number(1, uint64(f.id)).number(2, uint64(f.state)).
		text(3, f.publisher).text(4, f.plugin).text(5, f.query).
		list(6, f.keys).list(7, f.outputs).list(8, f.concerns).
		number(9, protowire.EncodeBool(f.split))
	return protowire.AppendBytes(protowire.AppendTag(nil, 1, protowire.BytesType), body)
}

func decodeFrame(m message) (*frame, error) {
	body, err := m.first()
	if err != nil {
		return nil, err
	}
	f := new(frame)
	return f, message(body).scan(f.setNumber, f.setText)
}

func (f *frame) setNumber(field protowire.Number, n uint64) {
	switch field {
	case 1:
		f.id = int32(n)
	case 2:
		f.state = state(n)
	case 9:
		f.split = n != 0
	}
}

func (f *frame) setText(field protowire.Number, b []byte) {
	switch field {
	case 3:
		f.publisher = string(b)
	case 4:
		f.plugin = string(b)
	case 5:
		f.query = string(b)
	case 6:
		f.keys = append(f.keys, string(b))
	case 7:
		f.outputs = append(f.outputs, string(b))
	case 8:
		f.concerns = append(f.concerns, string(b))
	}
}

// passThrough is the gRPC codec for a [message].
type passThrough struct{}

func (passThrough) Name() string { return "proto" }

func (passThrough) Marshal(v any) ([]byte, error) { return v.(message), nil }

func (passThrough) Unmarshal(data []byte, v any) error {
	*v.(*message) = data
	return nil
}

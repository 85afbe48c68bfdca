package nushell

import (
	"context"
	"fmt"
	"iter"
)

// maxPipedBytes bounds a byte stream that is gathered into one field.
const maxPipedBytes = 64 << 20

// input is what is piped into a command.
type input struct {
	kind   string // of the header
	data   any
	stream *inStream
}

func (s *session) openInput(header any) input {
	var in input
	if in.kind, in.data = variant(header); in.kind == "ListStream" || in.kind == "ByteStream" {
		in.stream = &inStream{session: s, id: as[int64](field(in.data, "id")), queue: make(chan any, maxQueued)}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.inputs[in.stream.id] = in.stream
	}
	return in
}

// close drops the stream, read or not. Otherwise nu's writer can stay blocked.
func (in input) close() {
	if in.stream != nil {
		take(in.stream.session, in.stream.session.inputs, in.stream.id)
		in.stream.session.send("Drop", in.stream.id)
	}
}

// rows yields a Nushell value for each request, and says whether they come from a list.
func (in input) rows(ctx context.Context, c *command) (rows iter.Seq2[any, error], many bool) {
	switch in.kind {
	case "ListStream":
		return in.stream.items(ctx), true
	case "ByteStream":
		return in.byteRows(ctx, c.ClientStreams && c.first != nil && c.first.Type.IsBytes()), false
	case "Value":
		value, _ := pair(in.data)
		switch kind, body := variant(value); kind {
		case "List":
			return each(as[list](field(body, "vals"))...), true
		case "Range":
			return rangeRows(field(body, "val"), spanOf(value)), true
		}
		return each(value), false
	}
	return each(obj("Nothing", object{})), false
}

func each(values ...any) iter.Seq2[any, error] {
	return func(yield func(any, error) bool) {
		for _, v := range values {
			if !yield(v, nil) {
				return
			}
		}
	}
}

// byteRows yields a byte stream as one value, or chunk by chunk.
func (in input) byteRows(ctx context.Context, chunks bool) iter.Seq2[any, error] {
	span := field(in.data, "span")
	return func(yield func(any, error) bool) {
		var all []byte
		for item, err := range in.stream.items(ctx) {
			outcome, data := variant(item)
			chunk := as[[]byte](data)
			if outcome == "Err" {
				err = relayed(data)
			} else if len(all)+len(chunk) > maxPipedBytes {
				err = &labelled{msg: fmt.Sprintf("the input is past the limit of %d bytes", maxPipedBytes), span: span}
			}
			switch {
			case err != nil:
				yield(nil, err)
				return
			case !chunks:
				all = append(all, chunk...)
			case !yield(nuValue("Binary", chunk, span), nil):
				return
			}
		}
		if !chunks {
			yield(nuValue("Binary", all, span), nil)
		}
	}
}

package nushell

import (
	"context"
	"iter"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/rpc"
)

// maxQueued is how many items of nu's we hold. It pauses at 100.
const maxQueued = 1024

// streamKind is one of nu's two kinds of stream.
type streamKind struct {
	// window is how many items we send before nu must acknowledge one. Nu would queue any number.
	window  int
	header  func(id, span any) object
	item    func(value any) object
	failure func(err, span any) object
}

var (
	listStream = &streamKind{
		window:  100,
		header:  func(id, span any) object { return obj("ListStream", obj("id", id, "span", span, "metadata", nil)) },
		item:    func(value any) object { return obj("List", value) },
		failure: func(err, span any) object { return obj("List", obj("Error", obj("error", err, "span", span))) },
	}
	// With the type unknown, nu takes it for text if it is UTF-8, as it does a program's output.
	byteStream = &streamKind{
		window: 50,
		header: func(id, span any) object {
			return obj("ByteStream", obj("id", id, "span", span, "type", "Unknown", "metadata", nil))
		},
		item:    func(value any) object { return obj("Raw", obj("Ok", value)) },
		failure: func(err, _ any) object { return obj("Raw", obj("Err", err)) },
	}
)

// outStream is a stream to nu. The methods for the read loop take nil, which
// stands for a stream that has ended.
type outStream struct {
	id      int64
	kind    *streamKind
	unacked chan struct{}
	dropped atomic.Bool
	cancel  func()
}

func (s *session) openOutput(kind *streamKind, cancel func()) *outStream {
	o := &outStream{kind: kind, unacked: make(chan struct{}, kind.window), cancel: cancel}
	o.id = enter(s, s.outputs, o)
	return o
}

func (o *outStream) reserve(ctx context.Context) error {
	select {
	case o.unacked <- struct{}{}:
	case <-ctx.Done():
	}
	return ctx.Err()
}

func (o *outStream) ack() {
	if o == nil {
		return
	}
	select {
	case <-o.unacked:
	default:
	}
}

func (o *outStream) drop() {
	if o != nil {
		o.dropped.Store(true)
		o.cancel()
	}
}

// inStream is a list or byte stream from nu. As with outStream, nil has ended.
type inStream struct {
	session *session
	id      int64
	queue   chan any
	flooded bool // set before queue is closed
}

func (in *inStream) push(item any) {
	if in == nil {
		return
	}
	select {
	case in.queue <- item:
	default:
		in.flooded = true
		take(in.session, in.session.inputs, in.id).end()
	}
}

func (in *inStream) end() {
	if in != nil {
		close(in.queue)
	}
}

// items acknowledges each item as it is taken, so that a slow plugin slows nu down.
func (in *inStream) items(ctx context.Context) iter.Seq2[any, error] {
	return func(yield func(any, error) bool) {
		for {
			select {
			case <-ctx.Done():
				yield(nil, ctx.Err())
				return
			case item, more := <-in.queue:
				if !more {
					if in.flooded {
						yield(nil, rpc.Errorf(rpc.ResourceExhausted, "Nushell sent more than %d items ahead", maxQueued))
					}
					return
				}
				in.session.send("Ack", in.id)
				if _, data := variant(item); !yield(data, nil) {
					return
				}
			}
		}
	}
}

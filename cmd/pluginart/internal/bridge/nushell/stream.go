package nushell

import (
	"context"
	"iter"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	// window is how many items we send before nu must acknowledge one. Nu would queue any number.
	window = 100
	// maxQueued is how many items of nu's we hold. It pauses at 100.
	maxQueued = 1024
)

// outStream is a list stream to nu. The methods for the read loop take nil, which
// stands for a stream that has ended.
type outStream struct {
	id      int64
	unacked chan struct{}
	dropped atomic.Bool
	cancel  func()
}

func (s *session) openOutput(cancel func()) *outStream {
	o := &outStream{unacked: make(chan struct{}, window), cancel: cancel}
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

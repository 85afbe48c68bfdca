package rpc

import (
	"context"
	"errors"
	"iter"
	"sync"

	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/internal/gift"
)

// message is a pointer to a generated table.
type message[T any] interface {
	*T
	codec.Message
}

// errStopped ends a call whose reader left its loop.
var errStopped = errors.New("the reader stopped")

// CallUnary makes a call with one request and one reply. It is for generated code.
func CallUnary[Res any, PRes message[Res]](ctx context.Context, conn Conn, m *Method, req codec.Message) (*Res, error) {
	res, u := new(Res), unaries.Get().(*unary)
	u.call, u.conn, u.res = Call{Method: m, Reply: u.reply}, conn, PRes(res)
	err := invokeWith(ctx, conn, &u.call, req)
	u.call, u.conn, u.res = Call{}, nil, nil
	unaries.Put(u)
	if err != nil {
		return nil, callError(m, err)
	}
	return res, nil
}

// unary is the reusable part of a plain call, and would otherwise be half its garbage.
type unary struct {
	call  Call
	conn  Conn
	res   codec.Message
	reply func([]byte) error
}

var unaries = sync.Pool{New: func() any {
	u := new(unary)
	u.reply = func(b []byte) error { return decodeReply(u.conn, b, u.res) }
	return u
}}

// CallServerStream makes a call with a stream of replies, anew each time the
// result is ranged over. An error is the last item. It is for generated code.
func CallServerStream[Res any, PRes message[Res]](ctx context.Context, conn Conn, m *Method, req codec.Message) iter.Seq2[*Res, error] {
	return replies[Res, PRes](conn, m, func(call *Call) error { return invokeWith(ctx, conn, call, req) })
}

// CallClientStream makes a call with a stream of requests, which are drawn on
// another goroutine. It is for generated code.
func CallClientStream[Res any, PRes message[Res], Req codec.Message](ctx context.Context, conn Conn, m *Method, reqs iter.Seq[Req]) (*Res, error) {
	res := new(Res)
	call := &Call{Method: m, Requests: encodeAll(ctx, reqs), Reply: func(b []byte) error { return decodeReply(conn, b, PRes(res)) }}
	if err := conn.Invoke(ctx, call); err != nil {
		return nil, callError(m, err)
	}
	return res, nil
}

// CallBidiStream makes a call that streams both ways. It is for generated code.
func CallBidiStream[Res any, PRes message[Res], Req codec.Message](ctx context.Context, conn Conn, m *Method, reqs iter.Seq[Req]) iter.Seq2[*Res, error] {
	return replies[Res, PRes](conn, m, func(call *Call) error {
		call.Requests = encodeAll(ctx, reqs)
		return conn.Invoke(ctx, call)
	})
}

func replies[Res any, PRes message[Res]](conn Conn, m *Method, invoke func(*Call) error) iter.Seq2[*Res, error] {
	return func(yield func(*Res, error) bool) {
		stopped := false
		err := invoke(&Call{Method: m, Reply: func(b []byte) error {
			res := new(Res)
			if err := decodeReply(conn, b, PRes(res)); err != nil {
				return err
			}
			if stopped = stopped || !yield(res, nil); stopped {
				return errStopped
			}
			return nil
		}})
		if err != nil && !stopped {
			yield(nil, callError(m, err))
		}
	}
}

func invokeWith(ctx context.Context, conn Conn, call *Call, req codec.Message) error {
	buf, err := encodeRequest(req)
	if err != nil {
		return err
	}
	defer buf.Release()
	call.Request = buf.Bytes()
	return conn.Invoke(ctx, call)
}

func encodeAll[Req codec.Message](ctx context.Context, reqs iter.Seq[Req]) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		if reqs == nil {
			return
		}
		for req := range reqs {
			buf, err := encodeRequest(req)
			if err != nil {
				yield(nil, err)
				return
			}
			more := yield(buf.Bytes(), nil)
			buf.Release()
			if !more {
				return
			}
		}
		if err := readFailure(ctx); err != nil {
			yield(nil, err)
		}
	}
}

func encodeRequest(req codec.Message) (*codec.Encoder, error) {
	buf, err := codec.Encode(req)
	if err != nil {
		return nil, Errorf(InvalidArgument, "encode the request: %w", err)
	}
	return buf, nil
}

func init() { gift.Trust[gift.Conn[Call]]() }

func decode(b []byte, m codec.Message, given bool) error {
	if given {
		return codec.Adopt(b, m)
	}
	return codec.Unmarshal(b, m)
}

func decodeReply(from Conn, b []byte, res codec.Message) error {
	if err := decode(b, res, gift.Replies.Claim(b) && gift.Trusted(from)); err != nil {
		return Errorf(DataLoss, "decode the reply: %w", err)
	}
	return nil
}

func callError(m *Method, err error) error {
	e := AsError(passedOn(err, false))
	e.Method = m.String()
	return e
}

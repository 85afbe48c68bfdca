package rpc

import (
	"context"
	"iter"
	"sync"

	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/internal/gift"
)

// Route joins a method to the code that runs it on a handler of type H.
// It is for generated code.
type Route[H any] struct {
	method *Method
	serve  func(handler H, ctx context.Context, call *Call) error
}

// HandleUnary routes a method with one request and one reply. It is for generated code.
func HandleUnary[H, Req, Res any, PReq message[Req], PRes message[Res]](m *Method, f func(H, context.Context, PReq) (PRes, error)) Route[H] {
	return Route[H]{m, func(h H, ctx context.Context, call *Call) error {
		req, err := decodeRequest[Req, PReq](call.Request)
		if err != nil {
			return err
		}
		res, err := f(h, ctx, req)
		if err != nil {
			return handlerError(err)
		}
		return reply(call, res)
	}}
}

// HandleServerStream routes a method with a stream of replies. It is for generated code.
func HandleServerStream[H, Req, Res any, PReq message[Req], PRes message[Res]](m *Method, f func(H, context.Context, PReq, func(PRes) error) error) Route[H] {
	return Route[H]{m, func(h H, ctx context.Context, call *Call) error {
		req, err := decodeRequest[Req, PReq](call.Request)
		if err != nil {
			return err
		}
		return handlerError(f(h, ctx, req, sender[Res, PRes](call)))
	}}
}

// HandleClientStream routes a method with a stream of requests. It is for generated code.
func HandleClientStream[H, Req, Res any, PReq message[Req], PRes message[Res]](m *Method, f func(H, context.Context, iter.Seq2[PReq, error]) (PRes, error)) Route[H] {
	return Route[H]{m, func(h H, ctx context.Context, call *Call) error {
		res, err := f(h, ctx, decodeAll[Req, PReq](call.Requests))
		if err != nil {
			return handlerError(err)
		}
		return reply(call, res)
	}}
}

// HandleBidiStream routes a method that streams both ways. It is for generated code.
func HandleBidiStream[H, Req, Res any, PReq message[Req], PRes message[Res]](m *Method, f func(H, context.Context, iter.Seq2[PReq, error], func(PRes) error) error) Route[H] {
	return Route[H]{m, func(h H, ctx context.Context, call *Call) error {
		return handlerError(f(h, ctx, decodeAll[Req, PReq](call.Requests), sender[Res, PRes](call)))
	}}
}

func decodeRequest[Req any, PReq message[Req]](b []byte) (PReq, error) {
	req := PReq(new(Req))
	if err := decode(b, req, gift.Requests.Claim(b)); err != nil {
		return nil, Errorf(InvalidArgument, "decode the request: %w", err)
	}
	return req, nil
}

func decodeAll[Req any, PReq message[Req]](requests iter.Seq2[[]byte, error]) iter.Seq2[PReq, error] {
	return func(yield func(PReq, error) bool) {
		for b, err := range requests {
			var req PReq
			if err == nil {
				req, err = decodeRequest[Req, PReq](b)
			}
			if !yield(req, err) || err != nil {
				return
			}
		}
	}
}

// sender returns a handler's send function, which its goroutines may share.
func sender[Res any, PRes message[Res]](call *Call) func(PRes) error {
	var mu sync.Mutex
	return func(res PRes) error {
		mu.Lock()
		defer mu.Unlock()
		return reply(call, res)
	}
}

func reply[Res any, PRes message[Res]](call *Call, res PRes) error {
	if res == nil {
		return handlerError(Errorf(Internal, "the handler gave neither a reply nor an error"))
	}
	buf, err := codec.Encode(res)
	if err != nil {
		return handlerError(Errorf(Internal, "encode the reply: %w", err))
	}
	err = call.Reply(buf.Bytes())
	buf.Release()
	return err
}

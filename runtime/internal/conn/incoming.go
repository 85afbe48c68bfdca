package conn

import (
	"context"
	"slices"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	// spareCalls is how far past MaxCalls nested and abandoned calls may go.
	spareCalls = 1024
	// heldBytes, plus two of the largest messages, bounds the requests held for the peer.
	heldBytes = 128 << 20
	// maxTimeout keeps a peer's number from overflowing a time.
	maxTimeout = 100 * 365 * 24 * time.Hour
)

// incoming is a call that the peer made. It is also the context under its
// handler's, which adds cancellation.
type incoming struct {
	call
	conn      *Conn
	route     *route
	parent    *outgoing       // until this call retires
	parentCtx context.Context // or nil; it outlasts parent, which is reused
	request   *buffer
	header    wire.Call
	rc        rpc.Call
	concerns  scope.Concerns
	ctx       context.Context
	cancel    context.CancelFunc

	nested, alone bool
	started       bool
	inline        bool // the handler runs on the goroutine that read the request
	holdReply     bool // the reader writes the reply, with those that follow
}

type incomingKey struct{}

func (*incoming) Deadline() (deadline time.Time, ok bool) { return deadline, false }
func (*incoming) Done() <-chan struct{}                   { return nil }
func (*incoming) Err() error                              { return nil }

// Value knows the call's own keys, and asks the context of the parent call for others.
func (in *incoming) Value(key any) any {
	switch key := key.(type) {
	case scope.Key:
		if key == scope.MetadataKey {
			return in.header.Metadata
		}
		return &in.concerns
	case incomingKey:
		return in
	case *Conn:
		if key == in.conn {
			return in
		}
	}
	if values := in.conn.opts.Values; values != nil {
		if value := values.Value(key); value != nil {
			return value
		}
	}
	if in.parentCtx == nil {
		return nil
	}
	return in.parentCtx.Value(key)
}

// HandlerOf returns the Options.Handler that was given ctx, or nil.
func HandlerOf(ctx context.Context) rpc.Conn {
	if in, ok := ctx.Value(incomingKey{}).(*incoming); ok {
		return in.conn.opts.Handler
	}
	return nil
}

// Nested reports whether the handler that was given ctx serves a call made inside another handler.
func Nested(ctx context.Context) bool {
	in, ok := ctx.Value(incomingKey{}).(*incoming)
	return ok && in.nested
}

// isNested reports whether a call of m is made inside a handler. A call that is
// only passed on stays what it was.
func isNested(ctx context.Context, m *rpc.Method) bool {
	in, ok := ctx.Value(incomingKey{}).(*incoming)
	return ok && (in.nested || m != &in.route.method)
}

// open acts on a CALL frame. It returns the call if it can run without waiting for a request.
func (c *Conn) open(f wire.Frame) (*incoming, error) {
	if c.isOwn(f.ID) || f.ID <= c.lastPeerID {
		return nil, wire.Errorf("call id %d is out of order", f.ID)
	}
	c.lastPeerID = f.ID
	in := &incoming{
		call:   c.newCall(f.ID, f.Flags&wire.ClientStreams != 0, f.Flags&wire.ServerStreams != 0),
		conn:   c,
		nested: f.Flags&wire.Nested != 0,
		alone:  f.Flags&wire.Alone != 0,
	}
	plugin, method, err := in.header.Parse(f.Payload)
	if err != nil {
		return nil, err
	}
	if in.route, err = c.findRoute(plugin, method, in.header.Contract, f.Flags); err != nil {
		return nil, err
	}
	if in.header.Parent != 0 {
		in.parent = c.outgoing[in.header.Parent]
	}
	if refusal := c.refusal(in); refusal != nil {
		c.postResult(in.id, notStarted(refusal))
		return nil, nil
	}
	if micros := in.header.TimeoutMicros; micros != 0 {
		in.ctx, in.cancel = context.WithTimeout(in, time.Duration(min(micros, uint64(maxTimeout/time.Microsecond)))*time.Microsecond)
	} else {
		in.ctx, in.cancel = context.WithCancel(in)
	}
	if in.parent != nil {
		in.parent.children, in.parentCtx = append(in.parent.children, in), in.parent.ctx
	}
	in.held = &c.held
	c.incoming[in.id] = in
	c.handlers++
	if in.streamsIn {
		return in, nil
	}
	return nil, nil
}

func (c *Conn) refusal(in *incoming) *rpc.Error {
	switch {
	case in.header.Parent != 0 && in.parent == nil:
		return rpc.Errorf(rpc.Canceled, "the call that caused this one has ended")
	case c.saidGoodbye && !c.isHost && !in.nested:
		return rpc.Errorf(rpc.Unavailable, "the other side is stopping")
	case c.handlers >= c.opts.MaxCalls+spareCalls:
		return rpc.Errorf(rpc.ResourceExhausted, "the other side is running its limit of %d calls", c.handlers)
	case c.opts.Handler == nil:
		return rpc.Errorf(rpc.Unimplemented, "the other side serves no calls")
	}
	return nil
}

func (c *Conn) postResult(id uint64, err *rpc.Error) {
	c.post(wire.Frame{Kind: wire.KindResult, ID: id, Payload: resultPayload(err, nil)})
}

// handleIncoming acts on a frame from the caller. It returns the call once its request is whole.
func (c *Conn) handleIncoming(in *incoming, f wire.Frame) *incoming {
	var fault *rpc.Error
	switch f.Kind {
	case wire.KindData:
		fault = c.receive(&in.call, f)
		if limit := int64(heldBytes) + 2*int64(c.maxMessage); int64(c.held) > limit {
			fault = rpc.Errorf(rpc.ResourceExhausted, "requests that wait for the other side are past its limit of %d bytes", limit)
		}
	case wire.KindEnd:
		if !in.streamsIn || in.partial != nil {
			fault = rpc.Errorf(rpc.Internal, "the caller ended a stream that it did not have, or in the middle of a message")
		}
		in.ended = true
		c.wake(&in.call)
	case wire.KindCredit:
		in.addCredit(f)
	default:
		c.abandon(in, rpc.AsError(context.Canceled))
	}
	switch {
	case fault != nil:
		fault.NotStarted = !in.started
		c.abandon(in, fault)
		c.postResult(in.id, fault)
	case in.received && !in.started && !in.closed:
		return in
	}
	return nil
}

// abandon ends an open call on the wire and tells its handler.
func (c *Conn) abandon(in *incoming, why *rpc.Error) {
	delete(c.incoming, in.id)
	c.close(&in.call, why)
	in.cancel()
	if !in.started {
		c.retire(in)
	}
}

// retire frees what a closed call holds, once no handler has it.
func (c *Conn) retire(in *incoming) {
	c.discard(&in.call)
	if p := in.parent; p != nil {
		last := len(p.children) - 1
		p.children[slices.Index(p.children, in)], p.children[last] = p.children[last], nil
		p.children, in.parent = p.children[:last], nil
	}
	c.handlers--
	c.idle.raise()
}

package conn

import (
	"context"
	"slices"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	// spareCalls is how far past MaxCalls nested and abandoned calls may go.
	spareCalls = 1024
	// allowance is what each of the peer's calls may hold: a host's first window, and a frame.
	allowance = hostWindow + wire.MaxPayload
	// heldBytes, plus two of the largest messages, bounds what they hold beyond that.
	heldBytes = 128 << 20
	// maxTimeout keeps a peer's number from overflowing a time.
	maxTimeout = 100 * 365 * 24 * time.Hour
)

var errStopping = refusal.Errorf(rpc.Unavailable, "the other side is stopping")

// incoming is a call that the peer made.
type incoming struct {
	call
	ctx     served
	conn    *Conn
	route   *route
	parent  *outgoing // that it ends with, while both are open
	request *buffer
	rc      rpc.Call

	config, lifetimeMillis uint64
	alone, outlives        bool
	started, answered      bool
	holdReply              bool // the reader writes the reply, with those that follow
}

// open acts on a CALL frame. It returns the call if it can run without waiting for a request.
func (c *Conn) open(f wire.Frame) (*incoming, error) {
	if c.isOwn(f.ID) || f.ID <= c.lastPeerID {
		return nil, wire.Errorf("call id %d is out of order", f.ID)
	}
	c.lastPeerID = f.ID
	var header wire.Call
	plugin, method, err := header.Parse(f.Payload)
	if err != nil {
		return nil, err
	}
	route, err := c.findRoute(plugin, method, header.Contract, f.Flags)
	if err != nil {
		return nil, err
	}
	values, nested := context.Background(), f.Flags&wire.Nested != 0
	var parent *outgoing
	if header.Parent != 0 {
		if parent = c.outgoing[header.Parent]; parent != nil {
			values = context.WithoutCancel(parent.ctx)
		}
	}
	if err := c.refusal(header.Parent != 0 && parent == nil, nested); err != nil {
		c.post(wire.Frame{Kind: wire.KindResult, ID: f.ID, Payload: c.resultPayload(err, nil)})
		return nil, nil
	}
	in := &incoming{
		call: c.newCall(f.ID, route.method.ClientStreams, route.method.ServerStreams),
		conn: c, route: route, config: header.Config, lifetimeMillis: header.LifetimeMillis,
		alone: f.Flags&wire.Alone != 0, outlives: c.outlive && f.Flags&wire.Outlives != 0,
	}
	ctx := &in.ctx
	ctx.Under(values)
	ctx.Peer, ctx.Plugin, ctx.Nested, ctx.Data = c.opts.Peer, route.plugin, nested, in
	if ctx.metadata = header.Metadata; header.TimeoutMicros != 0 {
		ctx.deadline = time.Now().Add(time.Duration(min(header.TimeoutMicros, uint64(maxTimeout/time.Microsecond))) * time.Microsecond)
	}
	if parent != nil && !in.outlives {
		in.parent, parent.children = parent, append(parent.children, in)
	}
	in.bounded = c.isHost || !in.streamsIn // A plugin takes whatever its host had credit for.
	c.incoming[in.id] = in
	c.handlers++
	if c.grant(&in.call); in.streamsIn {
		return in, nil
	}
	return nil, nil
}

func (c *Conn) refusal(orphan, nested bool) error {
	switch {
	case orphan:
		return refusal.Errorf(rpc.Canceled, "the call that caused this one has ended")
	case c.saidGoodbye && !c.isHost && !nested:
		return errStopping
	case c.handlers >= c.opts.MaxCalls+spareCalls:
		return refusal.Errorf(rpc.ResourceExhausted, "the other side is running its limit of %d calls", c.handlers)
	case c.opts.Handler == nil:
		return refusal.Errorf(rpc.Unimplemented, "the other side serves no calls")
	}
	return nil
}

// handleIncoming acts on a frame from the caller. It returns the call once its request is whole.
func (c *Conn) handleIncoming(in *incoming, f wire.Frame) *incoming {
	var fault *rpc.Error
	switch f.Kind {
	case wire.KindData, wire.KindSize:
		fault = c.receive(&in.call, f)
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
		fault.NotStarted, in.answered = !in.started, true
		c.post(wire.Frame{Kind: wire.KindResult, ID: in.id, Payload: c.resultPayload(fault, nil)})
		c.abandon(in, fault)
	case in.received > 0 && !in.started && !in.closed:
		return in
	}
	return nil
}

// abandon ends an open call on the wire and tells its handler.
func (c *Conn) abandon(in *incoming, why *rpc.Error) {
	if in.closed {
		return
	}
	delete(c.incoming, in.id)
	c.close(&in.call, why)
	if in.ctx.cancel(); !in.started {
		c.retire(in)
	}
}

// retire frees what a closed call holds, once no handler has it.
func (c *Conn) retire(in *incoming) {
	if c.settle && !in.answered {
		c.post(wire.Frame{Kind: wire.KindResult, ID: in.id, Payload: c.resultPayload(errCallOver, nil)})
	}
	c.discard(&in.call)
	c.hold(&in.call, -in.held)
	if in.bounded && in.window > c.window {
		c.widened--
	}
	if p := in.parent; p != nil {
		p.children, in.parent = slices.DeleteFunc(p.children, func(child *incoming) bool { return child == in }), nil
	}
	in.request.free()
	in.request, in.rc = nil, rpc.Call{} // The handler may have kept its context.
	c.handlers--
	c.idle.raise()
}

package conn

import (
	"cmp"
	"context"
	"iter"
	"math"
	"sync"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/chain"
	"github.com/pluginart/pluginart/runtime/internal/gift"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/internal/rescue"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	// maxNames bounds a call's plugin, service and method names together.
	maxNames = 4 << 10
	// maxLingering bounds the memory that a peer wastes by promising results and sending none.
	maxLingering = 8 * wire.DefaultMaxCalls
)

// Outcome is what became of one attempt at a call.
type Outcome uint8

const (
	// Answered means that the result came, or that the call's own Reply or Requests ended it.
	Answered Outcome = iota
	// Refused means that it surely entered no handler. Only then has the error NotStarted.
	Refused
	// Lost means that it was sent, and the connection or the context ended before the result.
	Lost
)

// outgoing is a call that this side made.
type outgoing struct {
	call
	ctx      context.Context
	need     Need
	outcome  Outcome
	outlives bool        // it names a parent, and does not end with it
	children []*incoming // the callbacks that do end with it
	result   *buffer     // a RESULT in several frames
	concerns []string
}

// spareOutgoing spares the collector, which limits the rate of small calls.
var spareOutgoing = sync.Pool{New: func() any { return new(outgoing) }}

// Invoke makes a call once there is room for it.
func (c *Conn) Invoke(ctx context.Context, rc *rpc.Call) error {
	seat, err := c.awaitSeat(ctx, NeedOf(ctx, rc))
	if err == nil {
		_, err = seat.Invoke(ctx, rc)
	}
	return err
}

// Invoke makes one attempt at the call that the seat was reserved for, and gives the seat back.
func (s Seat) Invoke(ctx context.Context, rc *rpc.Call) (outcome Outcome, err error) {
	defer s.Release()
	if rc.Config.IsZero() {
		outcome, err = s.conn.attempt(ctx, rc, s.need, wire.Call{})
	} else {
		outcome, err = s.conn.attemptConfigured(ctx, rc, s.need)
	}
	if err != nil && refusal.Is(err) != (outcome == Refused) {
		e := rpc.AsError(err)
		e.NotStarted = outcome == Refused
		return outcome, e
	}
	return outcome, err
}

func (c *Conn) attempt(ctx context.Context, rc *rpc.Call, need Need, header wire.Call) (Outcome, error) {
	header.Metadata = scope.Metadata(ctx)
	if size := len(rc.Plugin) + len(rc.Method.Service.Name) + len(rc.Method.Name); size > maxNames {
		return Refused, rpc.Errorf(rpc.InvalidArgument, "the call's names have %d bytes, past the limit of %d", size, maxNames)
	}
	if md := header.Metadata; len(md) > 0 && wire.MetadataSize(md) > wire.MaxMetadata {
		return Refused, rpc.Errorf(rpc.ResourceExhausted, "the metadata has %d bytes, past the limit of %d", wire.MetadataSize(md), wire.MaxMetadata)
	}
	if err := c.checkSize("request", rc.Request); err != nil {
		return Refused, err
	}
	if need.nested && !scope.IsBuiltin(rc.Method.Name) {
		if b := c.tokens.building(c.configKey(rc, header.Config)); b != nil {
			done, err := chain.Await(ctx, &b.goal)
			if err != nil {
				return Refused, err
			}
			defer done()
		}
	}
	out := spareOutgoing.Get().(*outgoing)
	*out = outgoing{call: c.newCall(0, rc.Method.ServerStreams, rc.Method.ClientStreams), ctx: ctx, need: need}
	reply, err := c.exchange(out, rc, header)
	if err != nil {
		return Refused, err
	}
	if out.streamsIn {
		err = c.deliverStream(out, rc.Reply)
	} else {
		err = deliverReply(out, reply, rc.Reply)
	}
	outcome := out.outcome
	if out.outlives && outcome == Refused && out.err.Code == rpc.Canceled && !out.streamsOut && c.parentClosed(ctx) {
		return c.attempt(ctx, rc, need, header) // It crossed the end of a parent that it is detached from, and now names none.
	}
	if !out.streamsIn && !out.streamsOut { // Otherwise a goroutine may still refer to it.
		out.ctx, out.err, out.concerns = nil, nil, nil
		spareOutgoing.Put(out)
	}
	return outcome, err
}

func (c *Conn) parentClosed(ctx context.Context) bool {
	parent, nearest, _ := c.parentOf(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	return parent != nil && parent == nearest && parent.closed
}

// exchange opens a call, and waits for its end unless its replies stream. An error means that nothing was sent.
func (c *Conn) exchange(out *outgoing, rc *rpc.Call, header wire.Call) (reply *buffer, err error) {
	ctx := out.ctx
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.begin(out, rc, &header); err != nil {
		return nil, err
	}
	if out.streamsOut {
		go c.sendRequests(out, rc.Requests)
	} else if err := c.enqueue(ctx, &out.call, wire.KindData, rc.Request); err != nil {
		c.cancel(out, err)
	}
	// A caller that is about to read writes once it has cleared the bell.
	leads := !c.reading && !out.streamsIn && !out.ended
	if c.grant(&out.call); !leads && (c.stirring == 0 || len(c.queue) >= batchBytes) {
		c.flush()
	}
	if out.streamsIn {
		return nil, nil
	}
	if c.await(ctx, &out.call); !out.ended {
		c.cancel(out, ctx.Err())
		c.flush()
	}
	return c.take(&out.call), nil
}

// begin queues the CALL frame.
func (c *Conn) begin(out *outgoing, rc *rpc.Call, header *wire.Call) error {
	ctx, m, plugin := out.ctx, rc.Method, rc.Plugin
	if err := c.awaitQueue(ctx, &out.call, smallQueue); err != nil {
		return err
	}
	switch err := ctx.Err(); { // Under the mutex, the context of a closed parent has ended.
	case err != nil:
		return rpc.AsError(err)
	case c.err != nil:
		return lost(c.err)
	case c.isHost && c.heardGoodbye && !out.need.nested:
		return errStopping
	}
	// So a call whose parent has closed is detached from it, unless the news is still on its way
	// to the handler that made the call. Then the peer must refuse it, not run it with no values.
	parent, nearest, outlives := c.parentOf(ctx)
	if detached := parent == nil || parent.closed && (nearest == parent || outlives && parent.answered); !detached {
		header.Parent = parent.id
		// Nothing tells whether a context derived from the handler's ends with it. If it does, we cancel the call.
		out.outlives = c.outlive && ctx != context.Context(&parent.ctx) && ctx.Done() != parent.ctx.Done()
	}
	if deadline, ok := ctx.Deadline(); ok {
		header.TimeoutMicros = uint64(max(time.Until(deadline).Microseconds(), 0)) + 1
	}
	if c.opts.Plugin != "" {
		plugin = "" // The handshake named it.
	}
	header.Contract = c.announce(m.Service.Contract)
	flags := flag(m.ClientStreams, wire.ClientStreams) | flag(m.ServerStreams, wire.ServerStreams) |
		flag(out.need.nested, wire.Nested) | flag(len(c.outgoing) == 0, wire.Alone) | flag(out.outlives, wire.Outlives)
	out.id, c.nextID = c.nextID, c.nextID+2
	c.outgoing[out.id] = out
	c.queue = header.Append(c.queue, out.id, flags, plugin, m.Service.Name, m.Name)
	return nil
}

func flag(set bool, f wire.Flags) wire.Flags {
	if set {
		return f
	}
	return 0
}

func deliverReply(out *outgoing, reply *buffer, deliver func([]byte) error) error {
	scope.AddConcerns(out.ctx, scope.CollectKey, out.concerns...)
	switch {
	case out.err != nil:
		return out.err
	case reply == nil:
		return rpc.Errorf(rpc.Internal, "the other side reported success but sent no reply")
	}
	return reply.lend(&gift.Replies, deliver)
}

func (c *Conn) deliverStream(out *outgoing, deliver func([]byte) error) error {
	leave := func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.cancel(out, cmp.Or(out.ctx.Err(), error(errCallOver)))
		c.discard(&out.call)
		c.flush()
	}
	// The producer stops even if the reader is stuck in its loop, leaves it, or panics.
	defer context.AfterFunc(out.ctx, leave)()
	defer func() {
		if leave(); out.ctx.Err() == nil {
			scope.AddConcerns(out.ctx, scope.CollectKey, out.concerns...)
		}
	}()
	return c.each(out.ctx, &out.call, &gift.Replies, deliver)
}

// sendRequests draws on the caller's stream, on a goroutine of its own.
func (c *Conn) sendRequests(out *outgoing, requests iter.Seq2[[]byte, error]) {
	rescue.Run(c.opts.Log, "the stream of requests", func() error {
		for request, err := range requests {
			if err == nil {
				err = c.sendItem(out.ctx, &out.call, "request", request)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}, func(err error) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if err = cmp.Or(err, out.ctx.Err()); err != nil {
			c.cancel(out, err)
		} else if !out.closed {
			c.post(wire.Frame{Kind: wire.KindEnd, ID: out.id})
		}
		c.flush()
	})
}

// cancel gives a call up, unless it has ended.
func (c *Conn) cancel(out *outgoing, why error) {
	if out.closed {
		return
	}
	outcome := Answered
	if out.ctx.Err() != nil {
		outcome = Lost
	}
	c.endOutgoing(out, outcome, rpc.AsError(why))
	c.post(wire.Frame{Kind: wire.KindCancel, ID: out.id})
	if c.settle && out.need.Waits() && len(c.lingering) < maxLingering {
		c.lingering[out.id] = usage{load: 1, handlers: 1, bytes: out.need.bytes}
		c.room.occupy(c.lingering[out.id])
	}
}

// settled frees the room of a call that was given up, now that its handler has returned.
func (c *Conn) settled(id uint64) {
	if u, ok := c.lingering[id]; ok {
		if delete(c.lingering, id); c.room.free(u) {
			go c.room.onRoom()
		}
	}
}

func (c *Conn) endOutgoing(out *outgoing, outcome Outcome, err *rpc.Error) {
	delete(c.outgoing, out.id)
	out.outcome = outcome
	c.close(&out.call, err)
	for _, child := range out.children {
		child.parent = nil
		child.ctx.cancel()
	}
	out.result.free()
	out.result, out.children = nil, nil
	c.idle.raise()
}

// handleOutgoing acts on a frame from the callee.
func (c *Conn) handleOutgoing(out *outgoing, f wire.Frame) error {
	switch f.Kind {
	case wire.KindData, wire.KindSize:
		if err := c.receive(&out.call, f); err != nil {
			c.cancel(out, err)
		}
	case wire.KindCredit:
		out.addCredit(f)
	default:
		return c.handleResult(out, f)
	}
	return nil
}

func (c *Conn) handleResult(out *outgoing, f wire.Frame) error {
	payload := f.Payload
	if more := f.Flags&wire.More != 0; more || out.result != nil {
		if out.result.len()+len(payload) > wire.MaxControl {
			c.cancel(out, rpc.Errorf(rpc.ResourceExhausted, "the result is past the limit of %d bytes", wire.MaxControl))
			if !more {
				c.settled(out.id)
			}
			return nil
		}
		if out.result = out.result.add(payload, more); more {
			return nil
		}
		payload = out.result.bytes()
	}
	var result wire.Result
	if err := result.Parse(payload); err != nil {
		return err
	}
	var err *rpc.Error
	outcome := Answered
	if result.Code != 0 {
		err = &rpc.Error{Code: rpc.Code(min(result.Code, math.MaxUint32)), Message: clip(result.Message), FromHandler: result.Origin == wire.OriginHandler}
		err.Details = detailsOf(&result)
		if result.Origin == wire.OriginNotStarted && out.received == 0 {
			outcome = Refused
		}
	} else if out.partial != nil {
		err = rpc.Errorf(rpc.Internal, "the other side reported success in the middle of a message")
	}
	out.concerns = result.Concerns
	c.endOutgoing(out, outcome, err)
	return nil
}

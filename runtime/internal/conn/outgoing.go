package conn

import (
	"context"
	"iter"
	"math"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	// largeRequestBytes bounds the open requests of more than one frame. Smaller
	// ones are bounded by their number.
	largeRequestBytes = 64 << 20
	// maxNames bounds a call's plugin, service and method names together.
	maxNames = 4 << 10
)

// outgoing is a call that this side made.
type outgoing struct {
	call
	ctx      context.Context
	children []*incoming
	result   *buffer // a RESULT in several frames
	concerns []string
}

// spareOutgoing spares the collector, which limits the rate of small calls.
var spareOutgoing = sync.Pool{New: func() any { return new(outgoing) }}

// recycle takes back a call that has ended, unless a stream or a callback may still refer to it.
func (out *outgoing) recycle() {
	if !out.streamsOut && len(out.children) == 0 {
		out.ctx, out.err, out.concerns, out.tail = nil, nil, nil, nil
		spareOutgoing.Put(out)
	}
}

// Invoke makes a call.
func (c *Conn) Invoke(ctx context.Context, rc *rpc.Call) error {
	if !rc.Config.IsZero() {
		return c.invokeConfigured(ctx, rc)
	}
	return c.invoke(ctx, rc, wire.Call{})
}

func (c *Conn) invoke(ctx context.Context, rc *rpc.Call, header wire.Call) error {
	header.Metadata = scope.Metadata(ctx)
	if err := c.checkCall(ctx, rc, header.Metadata); err != nil {
		return notStarted(err)
	}
	nested := isNested(ctx, rc.Method)
	if !nested && !scope.IsBuiltin(rc.Method.Name) {
		weight, err := c.admit(ctx, len(rc.Request))
		if err != nil {
			if cause := c.Err(); cause != nil {
				return notStarted(lost(cause))
			}
			return notStarted(rpc.Errorf(rpc.CodeOf(err), "waiting for a turn, as the other side has its limit of calls: %w", err))
		}
		defer c.leave(weight)
	}
	out, err := c.begin(ctx, rc, &header, nested)
	if err != nil {
		return notStarted(err)
	}
	// begin left the mutex held, and conclude lets go of it.
	return c.conclude(ctx, out, rc)
}

func (c *Conn) checkCall(ctx context.Context, rc *rpc.Call, md map[string]string) *rpc.Error {
	if err := ctx.Err(); err != nil {
		return rpc.AsError(err)
	}
	if size := len(rc.Plugin) + len(rc.Method.Service.Name) + len(rc.Method.Name); size > maxNames {
		return rpc.Errorf(rpc.InvalidArgument, "the call's names have %d bytes, past the limit of %d", size, maxNames)
	}
	if len(md) > 0 && wire.MetadataSize(md) > wire.MaxMetadata {
		return rpc.Errorf(rpc.ResourceExhausted, "the metadata has %d bytes, past the limit of %d", wire.MetadataSize(md), wire.MaxMetadata)
	}
	return c.checkSize("request", rc.Request)
}

// admit waits until the peer has room for another call.
func (c *Conn) admit(ctx context.Context, requestBytes int) (weight int64, err error) {
	if requestBytes > wire.MaxPayload {
		weight = int64(min(requestBytes, largeRequestBytes))
		if err := c.acquire(ctx, c.byteSlots, weight); err != nil {
			return 0, err
		}
	}
	if err = c.acquire(ctx, c.callSlots, 1); err != nil {
		c.byteSlots.Release(weight)
	}
	return weight, err
}

// acquire gives up when the connection ends, since a stream's reader may hold its slot long after.
func (c *Conn) acquire(ctx context.Context, slots *semaphore.Weighted, n int64) error {
	if slots.TryAcquire(n) {
		return nil
	}
	waiting, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-c.done:
			cancel()
		case <-waiting.Done():
		}
	}()
	return slots.Acquire(waiting, n)
}

func (c *Conn) leave(weight int64) {
	if c.callSlots.Release(1); weight > 0 {
		c.byteSlots.Release(weight)
	}
}

// begin queues the CALL frame. If it succeeds, it returns with the mutex held.
func (c *Conn) begin(ctx context.Context, rc *rpc.Call, header *wire.Call, nested bool) (*outgoing, *rpc.Error) {
	m, plugin := rc.Method, rc.Plugin
	if c.opts.Plugin != "" {
		plugin = "" // The handshake named it.
	}
	// A host names no parent: a cached call may outlive the one that started it.
	var parent *incoming
	if !c.isHost {
		parent, _ = ctx.Value(c).(*incoming)
	}
	deadline, hasDeadline := ctx.Deadline()
	out := spareOutgoing.Get().(*outgoing)
	wakeup := out.wakeup
	out.call, out.ctx = c.newCall(0, m.ServerStreams, m.ClientStreams), ctx
	out.wakeup = wakeup

	c.mu.Lock()
	if err := c.awaitTurn(ctx, nested); err != nil {
		c.unlock()
		return nil, err
	}
	if parent != nil && !parent.closed {
		header.Parent = parent.id
	}
	if hasDeadline {
		header.TimeoutMicros = uint64(max(time.Until(deadline).Microseconds(), 0)) + 1
	}
	header.Contract = c.announce(m.Service.Contract)
	flags := flag(m.ClientStreams, wire.ClientStreams) | flag(m.ServerStreams, wire.ServerStreams) |
		flag(nested, wire.Nested) | flag(len(c.outgoing) == 0, wire.Alone)
	out.id, c.nextID = c.nextID, c.nextID+2
	c.outgoing[out.id] = out
	c.queue = header.Append(c.queue, out.id, flags, plugin, m.Service.Name, m.Name)
	return out, nil
}

func flag(set bool, f wire.Flags) wire.Flags {
	if set {
		return f
	}
	return 0
}

// awaitTurn waits for room in the write queue, and says whether a call may begin.
func (c *Conn) awaitTurn(ctx context.Context, nested bool) *rpc.Error {
	for len(c.queue) >= smallQueue && c.err == nil {
		if err := c.wait(ctx, c.room.channel(), nil); err != nil {
			return rpc.AsError(err)
		}
	}
	switch {
	case c.err != nil:
		return lost(c.err)
	case c.isHost && c.heardGoodbye && !nested:
		return rpc.Errorf(rpc.Unavailable, "the other side is stopping")
	}
	return nil
}

// conclude sends the requests and delivers the replies.
func (c *Conn) conclude(ctx context.Context, out *outgoing, rc *rpc.Call) error {
	if rc.Method.ClientStreams {
		go c.sendRequests(ctx, out, rc.Requests)
	} else if err := c.send(ctx, &out.call, rc.Request); err != nil {
		c.cancel(out, rpc.AsError(err))
	}
	if out.streamsIn {
		c.unlock()
		return c.deliverStream(ctx, out, rc.Reply)
	}
	if len(c.outgoing) > 1 && c.poller == nil {
		c.unlockJoining()
		c.mu.Lock()
	}
	if err := c.await(ctx, &out.call); err != nil {
		c.cancel(out, rpc.AsError(err))
	}
	reply, failure, concerns := c.take(&out.call), out.err, out.concerns
	out.recycle()
	c.unlock()
	defer reply.free()
	scope.AddConcerns(ctx, scope.CollectKey, concerns...)
	switch {
	case failure != nil:
		return failure
	case reply == nil:
		return rpc.Errorf(rpc.Internal, "the other side reported success but sent no reply")
	}
	return rc.Reply(reply.b)
}

func (c *Conn) deliverStream(ctx context.Context, out *outgoing, deliver func([]byte) error) error {
	cancel := func(why *rpc.Error) {
		c.mu.Lock()
		defer c.unlock()
		c.cancel(out, why)
		c.discard(&out.call)
	}
	// The producer stops even if the reader is stuck in its loop, leaves it, or panics.
	stop := context.AfterFunc(ctx, func() {
		c.mu.Lock()
		defer c.unlock()
		c.cancel(out, rpc.AsError(ctx.Err()))
	})
	defer stop()
	defer cancel(errCallOver)
	for {
		item, err := c.next(ctx, &out.call)
		if item == nil {
			if ctx.Err() == nil {
				scope.AddConcerns(ctx, scope.CollectKey, out.concerns...)
			}
			return err
		}
		err = deliver(item.b)
		if item.free(); err != nil {
			return err
		}
	}
}

// next waits for the next message of a stream. At its end it returns nil, with the call's error.
func (c *Conn) next(ctx context.Context, k *call) (*buffer, error) {
	if err := ctx.Err(); err != nil {
		return nil, rpc.AsError(err)
	}
	c.mu.Lock()
	err := c.await(ctx, k)
	item, failure := c.take(k), k.err
	c.unlock()
	switch {
	case item != nil:
		return item, nil
	case err != nil:
		return nil, rpc.AsError(err)
	case failure != nil:
		return nil, failure
	}
	return nil, nil
}

// sendRequests draws on the caller's stream, on a goroutine of its own.
func (c *Conn) sendRequests(ctx context.Context, out *outgoing, requests iter.Seq2[[]byte, error]) {
	var err error
	defer guard(&err, "the stream of requests", func() {
		c.mu.Lock()
		defer c.unlock()
		if err != nil {
			c.cancel(out, rpc.AsError(err))
		} else if !out.closed {
			c.post(wire.Frame{Kind: wire.KindEnd, ID: out.id})
		}
	})
	err = errGoexit
	err = c.sendAll(ctx, out, requests)
}

func (c *Conn) sendAll(ctx context.Context, out *outgoing, requests iter.Seq2[[]byte, error]) error {
	for request, err := range requests {
		if err != nil {
			return err
		}
		if err := c.checkSize("request", request); err != nil {
			return err
		}
		c.mu.Lock()
		err = c.send(ctx, &out.call, request)
		if c.unlockJoining(); err != nil {
			return err
		}
	}
	return nil
}

// cancel gives a call up, unless it has ended.
func (c *Conn) cancel(out *outgoing, why *rpc.Error) {
	if !out.closed {
		c.endOutgoing(out, why)
		c.post(wire.Frame{Kind: wire.KindCancel, ID: out.id})
	}
}

func (c *Conn) endOutgoing(out *outgoing, err *rpc.Error) {
	delete(c.outgoing, out.id)
	c.close(&out.call, err)
	for _, child := range out.children {
		child.cancel()
	}
	out.result.free()
	out.result = nil
	c.idle.raise()
}

// handleOutgoing acts on a frame from the callee.
func (c *Conn) handleOutgoing(out *outgoing, f wire.Frame) error {
	switch f.Kind {
	case wire.KindData:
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
			return nil
		}
		if out.result = out.result.grow(payload, more); more {
			return nil
		}
		payload = out.result.b
	}
	var result wire.Result
	if err := result.Parse(payload); err != nil {
		return err
	}
	var err *rpc.Error
	if result.Code != 0 {
		err = &rpc.Error{
			Code:        rpc.Code(min(result.Code, math.MaxUint32)),
			Message:     clip(result.Message),
			FromHandler: result.Origin == wire.OriginHandler,
			NotStarted:  result.Origin == wire.OriginNotStarted && !out.received,
		}
	} else if out.partial != nil {
		err = rpc.Errorf(rpc.Internal, "the other side reported success in the middle of a message")
	}
	out.concerns = result.Concerns
	c.answered = c.answered || out.following
	c.endOutgoing(out, err)
	return nil
}

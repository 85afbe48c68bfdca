package conn

import (
	"context"
	"encoding/binary"
	"math"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/gift"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Credit is a promise of memory. A host cannot promise a whole window to every
// stream that a plugin may open, so it starts each with less, and widens some.
const (
	window     = wire.DefaultWindow
	hostWindow = wire.MaxPayload
	maxWidened = 32
)

// call is what the two ends of a call have in common: messages in, messages out, and credit.
type call struct {
	id uint64
	// closed is set when nothing more may be sent; err then says why, if it failed.
	closed bool
	// ended is set when nothing more will arrive.
	ended bool
	err   *rpc.Error

	streamsIn  bool
	received   int // whole messages
	partial    *buffer
	head, tail *buffer
	window     int // the credit that the peer has when it is owed none
	peerCredit int
	owed       int

	bounded bool // held counts towards the connection's limit
	held    int

	streamsOut bool
	credit     int
	sendable   signal // raised on credit and on closing

	wakeup chan struct{} // set while its reader sleeps
}

func (c *Conn) newCall(id uint64, streamsIn, streamsOut bool) call {
	return call{id: id, streamsIn: streamsIn, streamsOut: streamsOut, window: c.window, peerCredit: c.window, credit: c.peer.Window}
}

// ready reports whether the call's reader has something to act on.
func (k *call) ready() bool { return k.ended || k.streamsIn && k.head != nil }

// hold counts memory of a call. What fits in its own allowance is never refused.
func (c *Conn) hold(k *call, bytes int) {
	if k.bounded {
		c.held += max(k.held+bytes, allowance) - max(k.held, allowance)
		k.held += bytes
	}
}

// receive adds a DATA or SIZE frame to the inbox. An error is the peer's fault, and costs this call.
func (c *Conn) receive(k *call, f wire.Frame) *rpc.Error {
	size, more := k.partial.len()+len(f.Payload), f.Flags&wire.More != 0
	if f.Kind == wire.KindSize {
		size, more = count(f), true
	}
	switch {
	case k.ended || k.received > 0 && !k.streamsIn:
		return rpc.Errorf(rpc.Internal, "the other side sent more messages than the call allows")
	case k.streamsIn && k.peerCredit <= 0:
		return rpc.Errorf(rpc.ResourceExhausted, "the other side sent a message without credit")
	case size > c.maxMessage:
		return rpc.Errorf(rpc.ResourceExhausted, "a message of %d bytes or more is past the limit of %d (max_message_bytes)", size, c.maxMessage)
	case f.Kind == wire.KindSize && (k.partial != nil || size <= wire.MaxPayload),
		k.partial.sized() && (size > k.partial.capacity() || size < k.partial.capacity() && !more):
		return rpc.Errorf(rpc.Internal, "the other side announced a size that its message does not have")
	}
	before := k.partial.capacity()
	if f.Kind == wire.KindSize {
		k.partial = newSized(size)
	} else {
		k.partial = k.partial.add(f.Payload, more)
	}
	c.hold(k, k.partial.capacity()-before)
	if limit := heldBytes + 2*int64(c.maxMessage); k.held > allowance && int64(c.held) > limit {
		return rpc.Errorf(rpc.ResourceExhausted, "requests that wait for the other side are past its limit of %d bytes", limit)
	}
	if more {
		return nil
	}
	if k.head == nil {
		k.head = k.partial
	} else {
		k.tail.next = k.partial
	}
	k.tail, k.partial, k.received = k.partial, nil, k.received+1
	if k.streamsIn {
		k.peerCredit -= size + wire.MessageOverhead
		c.hold(k, wire.MessageOverhead)
		c.wake(k)
	}
	return nil
}

// take removes the oldest message, if any, and queues credit when enough is owed.
func (c *Conn) take(k *call) *buffer {
	buf := k.head
	if buf == nil {
		return nil
	}
	if k.head = buf.next; k.head == nil {
		k.tail = nil
	}
	if k.streamsIn {
		c.hold(k, -buf.capacity()-wire.MessageOverhead)
		if k.owed += buf.len() + wire.MessageOverhead; k.owed >= k.window/4 {
			c.grant(k)
		}
	}
	return buf
}

// grant queues the credit that a stream is owed, and widens its window if it can.
func (c *Conn) grant(k *call) {
	if k.ended || !k.streamsIn {
		return
	}
	if k.window < window && (!k.bounded || c.widened < maxWidened) {
		if k.owed, k.window = k.owed+window-k.window, window; k.bounded {
			c.widened++
		}
	}
	if k.owed > 0 {
		c.postCount(wire.KindCredit, k, k.owed)
		k.peerCredit, k.owed = k.peerCredit+k.owed, 0
	}
}

// count returns the number in a CREDIT or SIZE frame.
func count(f wire.Frame) int { return int(min(binary.LittleEndian.Uint32(f.Payload), math.MaxInt32)) }

func (c *Conn) postCount(kind wire.Kind, k *call, n int) {
	c.post(wire.Frame{Kind: kind, ID: k.id, Payload: binary.LittleEndian.AppendUint32(nil, uint32(n))})
}

func (k *call) addCredit(f wire.Frame) {
	k.credit = int(min(int64(k.credit)+int64(count(f)), math.MaxInt32))
	k.sendable.raise()
}

// close stops the call in both directions. Whole messages stay in the inbox.
func (c *Conn) close(k *call, err *rpc.Error) {
	k.closed, k.ended, k.err = true, true, err
	c.hold(k, -k.partial.capacity())
	k.partial.free()
	k.partial = nil
	k.sendable.raise()
	c.wake(k)
}

// discard empties the inbox of a closed call.
func (c *Conn) discard(k *call) {
	for k.head != nil {
		c.take(k).free()
	}
	if c.away == k && k.streamsIn && !c.reading { // Its reader will not be back.
		c.takeRight()
		c.giveRight(c.followers > 0)
	}
}

// each hands a stream's messages to deliver. It returns nil only at a normal
// end, which a stream whose context has ended never has.
func (c *Conn) each(ctx context.Context, k *call, offers *gift.Offers, deliver func([]byte) error) error {
	for {
		c.mu.Lock()
		c.await(ctx, k)
		item, failure := c.take(k), k.err
		c.flush()
		c.mu.Unlock()
		switch err := ctx.Err(); {
		case err != nil:
			return rpc.AsError(err)
		case item == nil && failure != nil:
			return failure
		case item == nil: // A released peer may end normally at the deadline, before our timer has fired.
			if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) <= 0 {
				return rpc.AsError(context.DeadlineExceeded)
			}
			return nil
		}
		if err := item.lend(offers, deliver); err != nil {
			return err
		}
	}
}

func (c *Conn) checkSize(what string, message []byte) error {
	if len(message) <= c.maxMessage {
		return nil
	}
	return rpc.Errorf(rpc.ResourceExhausted, "the %s has %d bytes, past the limit of %d (max_message_bytes)", what, len(message), c.maxMessage)
}

var errCallOver = rpc.Errorf(rpc.Canceled, "the call has ended")

// sendItem sends a message of a stream, once it has credit.
func (c *Conn) sendItem(ctx context.Context, k *call, what string, message []byte) error {
	if err := c.checkSize(what, message); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return rpc.AsError(err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for k.credit <= 0 && !k.closed {
		if err := c.wait(ctx, k.sendable.channel(), nil); err != nil {
			return err
		}
	}
	k.credit -= len(message) + wire.MessageOverhead
	defer c.flushSoon()
	return c.enqueue(ctx, k, wire.KindData, message)
}

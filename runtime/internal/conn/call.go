package conn

import (
	"context"
	"encoding/binary"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// window is the credit that each stream towards this side starts with.
const window = wire.DefaultWindow

// call is what the two ends of a call have in common: messages in, messages out, and credit.
type call struct {
	id uint64
	// closed is set when nothing more may be sent; err then says why, if it failed.
	closed bool
	// ended is set when nothing more will arrive.
	ended bool
	err   *rpc.Error

	streamsIn  bool
	received   bool // a whole message has arrived
	partial    *buffer
	head, tail *buffer
	held       *int // where buffered bytes are counted, if anywhere
	peerCredit int
	owed       int

	streamsOut bool
	credit     int
	sendable   signal // raised on credit and on closing

	waiter
}

func (c *Conn) newCall(id uint64, streamsIn, streamsOut bool) call {
	return call{id: id, streamsIn: streamsIn, streamsOut: streamsOut, peerCredit: window, credit: c.peer.Window}
}

// ready reports whether the call's reader has something to act on.
func (k *call) ready() bool { return k.ended || k.streamsIn && k.head != nil }

func (k *call) hold(bytes int) {
	if k.held != nil {
		*k.held += bytes
	}
}

// receive adds a DATA frame to the inbox. An error is the peer's fault, and costs this call.
func (c *Conn) receive(k *call, f wire.Frame) *rpc.Error {
	size, more := k.partial.len()+len(f.Payload), f.Flags&wire.More != 0
	switch {
	case k.ended || k.received && !k.streamsIn:
		return rpc.Errorf(rpc.Internal, "the other side sent more messages than the call allows")
	case k.streamsIn && k.peerCredit <= 0:
		return rpc.Errorf(rpc.ResourceExhausted, "the other side sent a message without credit")
	case size > c.maxMessage:
		return rpc.Errorf(rpc.ResourceExhausted, "a message of %d bytes or more is past the limit of %d (max_message_bytes)", size, c.maxMessage)
	}
	k.hold(len(f.Payload))
	if k.partial = k.partial.grow(f.Payload, more); more {
		return nil
	}
	if k.head == nil {
		k.head = k.partial
	} else {
		k.tail.next = k.partial
	}
	k.tail, k.partial, k.received = k.partial, nil, true
	k.peerCredit -= size + wire.MessageOverhead
	k.hold(wire.MessageOverhead)
	if k.streamsIn {
		c.answered = c.answered || k.following
		c.wake(k)
	}
	return nil
}

// take removes the oldest message, if any, and returns its credit when enough is owed.
func (c *Conn) take(k *call) *buffer {
	buf := k.head
	if buf == nil {
		return nil
	}
	k.head = buf.next
	cost := len(buf.b) + wire.MessageOverhead
	k.hold(-cost)
	if k.owed += cost; k.streamsIn && !k.ended && k.owed >= window/4 {
		c.post(wire.Frame{Kind: wire.KindCredit, ID: k.id, Payload: binary.LittleEndian.AppendUint32(nil, uint32(k.owed))})
		k.peerCredit, k.owed = k.peerCredit+k.owed, 0
	}
	return buf
}

// close stops the call in both directions. Whole messages stay in the inbox.
func (c *Conn) close(k *call, err *rpc.Error) {
	k.closed, k.ended, k.err = true, true, err
	k.hold(-k.partial.len())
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
}

func (c *Conn) checkSize(what string, message []byte) *rpc.Error {
	if len(message) <= c.maxMessage {
		return nil
	}
	return rpc.Errorf(rpc.ResourceExhausted, "the %s has %d bytes, past the limit of %d (max_message_bytes)", what, len(message), c.maxMessage)
}

var errCallOver = rpc.Errorf(rpc.Canceled, "the call has ended")

// sendErr says why nothing more can be sent.
func (k *call) sendErr() error {
	if k.err != nil {
		return k.err
	}
	return errCallOver
}

// send queues a message once it has credit.
func (c *Conn) send(ctx context.Context, k *call, message []byte) error {
	if k.streamsOut {
		for k.credit <= 0 && !k.closed {
			if err := c.wait(ctx, k.sendable.channel(), nil); err != nil {
				return err
			}
		}
		k.credit -= len(message) + wire.MessageOverhead
	}
	return c.enqueue(ctx, k, wire.KindData, message)
}

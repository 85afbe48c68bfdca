package conn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Limits on the write queue. Pieces of a large message wait sooner than small
// messages do, which is how small calls overtake them.
const (
	largeQueue = 2 * wire.MaxPayload
	smallQueue = 512 << 10
	// batchBytes is how much of a run of small calls or replies is written at once, while the peer waits.
	batchBytes = 2 << 10
	// maxQueue bounds the frames that cannot wait, such as pongs and refusals.
	maxQueue = 32 << 20
)

// writeGrace is how long the reader gets, after a write has failed, to find the
// peer's last frames or its end of file, which say more than the write does.
const writeGrace = time.Second

// writer is the queue of frames to be written. Whoever adds to it calls flush.
type writer struct {
	queue, spare []byte
	writing      bool
	broken       bool
	shorter      signal
}

func (c *Conn) unwritten() bool { return c.err == nil && (c.writing || len(c.queue) > 0) }

// post queues a frame that cannot wait.
func (c *Conn) post(f wire.Frame) {
	switch {
	case c.err != nil:
	case len(c.queue) > maxQueue:
		c.fail(fmt.Errorf("the other side has left %d bytes unread", len(c.queue)))
	default:
		c.queue = f.Append(c.queue)
	}
}

// awaitQueue waits until the queue is shorter than limit, or k has closed.
func (c *Conn) awaitQueue(ctx context.Context, k *call, limit int) error {
	for len(c.queue) >= limit && !k.closed && c.err == nil {
		if !c.writing {
			c.flush()
		} else if err := c.wait(ctx, c.shorter.channel(), k.sendable.channel()); err != nil {
			return err
		}
	}
	return nil
}

// enqueue queues a payload of a call. A long one goes frame by frame, as there is room.
func (c *Conn) enqueue(ctx context.Context, k *call, kind wire.Kind, payload []byte) error {
	limit := smallQueue
	if len(payload) > wire.MaxPayload {
		if limit = largeQueue; c.sizes && kind == wire.KindData && !k.closed {
			c.postCount(wire.KindSize, k, len(payload))
		}
	}
	for f := (wire.Frame{Kind: kind, Flags: wire.More, ID: k.id}); ; {
		if c.gatherer != nil && c.writing && !k.closed && len(payload) > wire.MaxPayload { // A turn at writing spares a copy.
			if err := c.wait(ctx, c.shorter.channel(), k.sendable.channel()); err != nil {
				return err
			}
		}
		if err := c.awaitQueue(ctx, k, limit); err != nil {
			return err
		}
		if k.closed {
			return cmp.Or(k.err, errCallOver)
		}
		if len(payload) <= wire.MaxPayload {
			c.queue = wire.Frame{Kind: kind, ID: k.id, Payload: payload}.Append(c.queue)
			return nil
		}
		if f.Payload, payload = payload[:wire.MaxPayload], payload[wire.MaxPayload:]; c.gatherer != nil && !c.writing {
			c.writeInPlace(f)
		} else {
			c.queue = f.Append(c.queue)
			c.flush()
		}
		if err := ctx.Err(); err != nil {
			return rpc.AsError(err)
		}
	}
}

// writeInPlace is flush for the queue and then f, whose payload is copied only if it does not fit at once.
func (c *Conn) writeInPlace(f wire.Frame) {
	c.writing = true
	buf := f.AppendHeader(c.takeQueue())
	c.mu.Unlock()
	n, err := c.gatherer.TryWriteBoth(buf, f.Payload)
	c.mu.Lock()
	if n < len(buf)+len(f.Payload) && err == nil {
		go c.writeInBackground(append(buf[:copy(buf, buf[min(n, len(buf)):])], f.Payload[max(n-len(buf), 0):]...), 0)
		return
	}
	if c.wrote(buf, err) { // Whoever queued that counts on this writer, whose own last frame may wait for its result.
		c.writing = false
		c.flush()
	}
}

// flush sees to it that the queue gets written, and lets go of the mutex while it
// writes. It never waits for the peer: a goroutine writes what does not fit at once.
func (c *Conn) flush() {
	if c.writing || len(c.queue) == 0 {
		return
	}
	c.writing = true
	// A few rounds pick up what others queued meanwhile, without holding this caller for long.
	for round := 0; c.tryWriter != nil && round < 4; round++ {
		buf := c.takeQueue()
		c.mu.Unlock()
		n, err := c.tryWriter.TryWrite(buf)
		c.mu.Lock()
		if n < len(buf) && err == nil {
			go c.writeInBackground(buf, n)
			return
		}
		if !c.wrote(buf, err) {
			return
		}
	}
	go c.writeInBackground(nil, 0)
}

// flushSoon is flush for an item of a stream. Where a write is a system call,
// the sender first gets time to add more.
func (c *Conn) flushSoon() {
	if c.gatherer != nil || c.writing || len(c.queue) == 0 {
		c.flush()
		return
	}
	c.writing = true
	go func() {
		runtime.Gosched()
		c.writeInBackground(nil, 0)
	}()
}

// writeInBackground writes buf from offset on, then the queue until it is empty.
func (c *Conn) writeInBackground(buf []byte, offset int) {
	for stalled := buf != nil; ; {
		var err error
		if offset < len(buf) {
			_, err = c.transport.Write(buf[offset:])
		}
		c.mu.Lock()
		if stalled && err == nil {
			c.signs++ // The transport was full, so the peer has read.
		}
		if !c.wrote(buf, err) {
			c.mu.Unlock()
			return
		}
		buf, offset = c.takeQueue(), 0
		c.mu.Unlock()
	}
}

func (c *Conn) takeQueue() []byte {
	buf := c.queue
	c.queue, c.spare, c.spoke = c.spare, nil, true
	c.shorter.raise()
	return buf
}

// wrote takes a written buffer back. It reports whether there is more to write, and ends the writing if not.
func (c *Conn) wrote(buf []byte, err error) bool {
	if buf != nil && cap(buf) <= 2*smallQueue {
		c.spare = buf[:0]
	}
	if err != nil {
		c.writeFailed(err)
	}
	if c.writing = len(c.queue) > 0; !c.writing {
		c.idle.raise()
		c.shorter.raise()
	}
	return c.writing
}

func (c *Conn) writeFailed(err error) {
	if errors.Is(err, wire.ErrProtocol) {
		c.fail(err)
	}
	if c.broken || c.err != nil {
		return
	}
	c.broken = true
	time.AfterFunc(writeGrace, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.fail(err)
	})
}

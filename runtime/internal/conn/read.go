package conn

import (
	"context"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/transport"
)

// watchPeriod is how often the watchdog looks. A handler that was taken for quick
// keeps the connection unread for at most two periods.
const watchPeriod = 2 * time.Millisecond

// reader is the right to read the transport, which one goroutine has at a time.
//
// A background goroutine has it, except in two cases. While that runs a quick
// handler, the right is free and the watchdog is set. And while shared memory is
// empty, the right is free and the bell is set: a caller then takes the right
// to spin for its own reply, which wakes no thread.
type reader struct {
	frames    wire.Reader
	reading   bool
	listening bool            // a background goroutine waits for the bell
	followers int             // goroutines that sleep until something is read for them
	wakeups   []chan struct{} // spare ones, for followers
	begun     bool            // the last frame was not the end of its message
	woke      bool            // the reader has made some goroutine runnable since it last waited

	inline   *incoming // whose goroutine is expected back to read
	watched  *incoming // inline when the watchdog was set, or nil if it is not
	watchdog transport.Alarm
}

// await waits until k is ready or ctx ends.
func (c *Conn) await(ctx context.Context, k *call) {
	if !k.ready() && !c.reading {
		c.lead(ctx, k)
	}
	for !k.ready() && ctx.Err() == nil {
		c.follow(ctx, k)
	}
}

// follow sleeps while another goroutine reads.
func (c *Conn) follow(ctx context.Context, k *call) {
	if len(c.wakeups) == 0 {
		c.wakeups = append(c.wakeups, make(chan struct{}, 1))
	}
	wakeup := c.wakeups[len(c.wakeups)-1]
	k.wakeup, c.wakeups = wakeup, c.wakeups[:len(c.wakeups)-1]
	c.followers++
	c.mu.Unlock()
	select {
	case <-wakeup:
		c.mu.Lock()
	case <-ctx.Done():
		c.mu.Lock()
		c.wake(k)
		<-wakeup
	}
	c.wakeups = append(c.wakeups, wakeup)
}

// wake tells whoever waits on k to look at it again.
func (c *Conn) wake(k *call) {
	if k.wakeup != nil {
		k.wakeup <- struct{}{}
		k.wakeup, c.woke = nil, true
		c.followers--
	}
}

func (c *Conn) takeRight() {
	if c.reading = true; c.poller != nil {
		c.poller.ClearBell()
	}
}

// lead takes the right to read, and spins for k while that pays.
func (c *Conn) lead(ctx context.Context, k *call) {
	c.takeRight()
	for c.poller != nil {
		if c.dispatch(false); k.ready() || ctx.Err() != nil || !c.fill(true) {
			break
		}
	}
	switch {
	case c.followers == 0 && c.inline != nil && k.ready():
		c.reading = false
		c.watch()
	case (c.followers == 0 || !k.ready()) && c.listening && c.poller.SetBell():
		c.reading = false
	default:
		go c.readInBackground()
	}
	c.flush()
}

// readInBackground starts with the right to read, and ends when another goroutine does its job.
func (c *Conn) readInBackground() {
	c.mu.Lock()
	for mine := true; mine && c.err == nil; {
		c.inline = nil
		// A handler that is at work has better use for a core than a spin does.
		if in := c.dispatch(true); in != nil {
			mine = c.runInline(in)
		} else if !c.fill(c.followers > 0 || !c.isHost && c.handlers == 0) && c.poller != nil && c.poller.SetBell() {
			mine = c.listen()
		}
	}
	c.flush()
	c.mu.Unlock() // Not deferred: a handler may end this goroutine.
}

// listen gives up the right to read until the bell rings. It reports whether it has the right again.
func (c *Conn) listen() bool {
	if c.reading = false; c.listening {
		return false
	}
	c.listening = true
	for alive := true; alive; alive = alive && c.reading { // Whoever reads will set the bell again.
		c.mu.Unlock()
		alive = c.poller.AwaitBell()
		c.mu.Lock()
	}
	if c.listening = false; c.reading {
		return false
	}
	c.takeRight()
	return true
}

// runInline gives up the right to read while it runs a handler. It reports whether it has the right again.
func (c *Conn) runInline(in *incoming) bool {
	// Requests that are already here will add their replies to the same write.
	in.holdReply = c.poller == nil && c.frames.Buffered()
	c.inline, c.reading = in, false
	c.watch()
	c.mu.Unlock()
	in.run()
	c.mu.Lock()
	if c.reading {
		return false
	}
	c.takeRight()
	return true
}

// fill writes what is queued, and then reads without the mutex. Shared memory
// is not waited for, but spun on if more is expected. It reports whether bytes came.
func (c *Conn) fill(expectMore bool) bool {
	c.flush()
	yield, begun := c.woke, c.begun || c.frames.Buffered()
	c.woke = false
	c.mu.Unlock()
	if c.poller != nil && (expectMore || begun) {
		c.poller.Spin(yield, begun)
	}
	n, err := c.frames.Fill(c.transport)
	c.mu.Lock()
	if c.heard(n); err != nil {
		c.fail(err)
	}
	return n > 0
}

func (c *Conn) watch() {
	if c.watched == nil && c.err == nil {
		c.watched = c.inline
		c.watchdog.Set(watchPeriod)
	}
}

// checkInline takes the right to read from a handler that has run for a whole period.
func (c *Conn) checkInline() {
	c.mu.Lock()
	defer c.mu.Unlock()
	watched := c.watched
	switch c.watched = nil; {
	case c.reading || c.inline == nil:
	case c.inline != watched:
		c.watch()
	default:
		c.inline.route.cost = maxCost // Further calls of a method that blocks must not each wait for this.
		c.takeRight()
		go c.readInBackground()
	}
}

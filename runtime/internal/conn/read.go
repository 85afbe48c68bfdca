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

// busyStream is how many items a stream must have had for its reader to be expected back.
const busyStream = 64

// reader is the right to read the transport, which one goroutine has at a time.
//
// A background goroutine has it, except in two cases. While a Poller is empty,
// the right is free and the bell is set: a caller then takes the right to wait for
// its own reply, which wakes no other thread. And while the reader runs a quick handler,
// or works through a burst of a stream, the right is free and the watchdog is set.
type reader struct {
	frames    wire.Reader
	reading   bool
	listening bool            // a background goroutine waits for the bell
	followers int             // goroutines that sleep until something is read for them
	stirring  int             // those that have been woken, and have yet to run; the last one writes for all
	wakeups   []chan struct{} // spare ones, for followers
	begun     bool            // the last frame was not the end of its message
	woke      bool            // the reader has made some goroutine runnable since it last waited

	away              *call  // whose goroutine is expected back to read
	absences, watched uint64 // watched is absences when the watchdog was set, or 0 if it is not
	watchdog          transport.Alarm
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
	if c.stirring--; c.stirring == 0 {
		c.flush()
	}
}

// wake tells whoever waits on k to look at it again.
func (c *Conn) wake(k *call) {
	if k.wakeup != nil {
		k.wakeup <- struct{}{}
		k.wakeup, c.woke = nil, true
		c.followers--
		c.stirring++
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
	if c.away == k {
		c.away = nil
	}
	if c.away == nil && k.received > busyStream && !k.ended {
		c.away = k
	}
	if c.followers == 0 && c.away != nil && k.ready() {
		c.stepAway(c.away)
	} else {
		c.giveRight(c.followers > 0 && k.ready())
	}
	c.flush()
}

// giveRight leaves the reading to the bell, or to a goroutine if there is none or a spin may pay.
func (c *Conn) giveRight(spin bool) {
	if c.away = nil; !spin && c.listening && c.poller.SetBell() {
		c.reading = false
	} else {
		go c.readInBackground()
	}
}

// stepAway leaves the right to read free for k's goroutine, which should soon be back for it.
func (c *Conn) stepAway(k *call) {
	c.away, c.reading = k, false
	if c.absences++; c.watched == 0 && c.err == nil {
		c.watched = c.absences
		c.watchdog.Set(watchPeriod)
	}
}

// readInBackground starts with the right to read, and ends when another goroutine does its job.
func (c *Conn) readInBackground() {
	c.mu.Lock()
	for mine := true; mine && c.err == nil; {
		c.away = nil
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
	in.holdReply = c.frames.Buffered() && (c.gatherer == nil || len(c.queue) < batchBytes/2)
	c.stepAway(&in.call)
	c.mu.Unlock()
	in.run()
	c.mu.Lock()
	if c.reading {
		return false
	}
	c.takeRight()
	return true
}

// fill writes what is queued, and then reads without the mutex. A Poller is
// waited for only briefly, and only if more is expected. It reports whether bytes came.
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

// checkAbsence takes the right to read if it has been left free for a whole period.
func (c *Conn) checkAbsence() {
	c.mu.Lock()
	defer c.mu.Unlock()
	watched := c.watched
	switch c.watched = 0; {
	case c.reading || c.away == nil:
	case c.absences != watched:
		c.stepAway(c.away)
	default:
		if in := c.incoming[c.away.id]; in != nil {
			in.route.pace.distrust() // Further calls of a method that blocks must not each wait for this.
		}
		c.takeRight()
		go c.readInBackground()
	}
}

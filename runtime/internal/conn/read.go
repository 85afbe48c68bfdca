package conn

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/transport"
)

// watchPeriod is how often the watchdog looks. A connection goes unread for at
// most two periods.
const watchPeriod = 2 * time.Millisecond

// reader is the right to read the transport, which one goroutine has at a time.
//
// A goroutine that waits for a reply takes it if it is free, and leads: it
// reads for everyone until its own call has something. Others follow, and one
// of them is woken to lead next. When nobody waits, a background goroutine
// reads. It gives the right up while it runs a quick handler, and on a host when
// callers are about to come back for it. If the right then stays free, because
// the handler was not quick or no caller came, the watchdog takes it.
type reader struct {
	frames     wire.Reader
	reading    bool
	leader     *call // whose goroutine is reading, if not the background one
	heir       *call // the follower that was woken to lead
	first      *call // the followers, oldest first
	last       *call
	inline     int // handlers running on a goroutine that will come back to read
	lastInline *route
	// answered is set when the reader has woken a caller, who will come back to read for itself.
	answered bool
	begun    bool // the last frame was not the end of its message
	woke     bool // the reader has made some goroutine runnable since it last waited

	watchdog        transport.Alarm
	watching        bool // the watchdog is set
	vacancies, seen uint64
}

// waiter is a call's place among the followers.
type waiter struct {
	wakeup     chan struct{}
	following  bool
	prev, next *call
}

// await waits until k is ready or ctx ends.
func (c *Conn) await(ctx context.Context, k *call) (err error) {
	for err == nil && !k.ready() {
		if c.heir == k {
			c.heir = nil
		}
		if c.reading || c.interruptible == nil {
			c.follow(ctx, k)
		} else {
			c.lead(ctx, k)
		}
		if !k.ready() {
			err = ctx.Err()
		}
	}
	if c.heir == k {
		if c.heir = nil; !c.reading {
			c.vacate()
		}
	}
	return err
}

func (c *Conn) follow(ctx context.Context, k *call) {
	if k.wakeup == nil {
		k.wakeup = make(chan struct{}, 1)
	}
	k.following, k.prev = true, c.last
	if c.last == nil {
		c.first = k
	} else {
		c.last.next = k
	}
	c.last = k
	c.unlock()
	if done := ctx.Done(); done == nil {
		<-k.wakeup
	} else {
		select {
		case <-k.wakeup:
		case <-done:
		}
	}
	c.mu.Lock()
	c.unfollow(k)
}

func (c *Conn) unfollow(k *call) {
	if !k.following {
		return
	}
	if k.prev == nil {
		c.first = k.next
	} else {
		k.prev.next = k.next
	}
	if k.next == nil {
		c.last = k.prev
	} else {
		k.next.prev = k.prev
	}
	k.following, k.prev, k.next = false, nil, nil
}

// wake tells whoever waits on k to look at it again.
func (c *Conn) wake(k *call) {
	switch {
	case k.following:
		c.unfollow(k)
		c.woke = true
		select {
		case k.wakeup <- struct{}{}:
		default:
		}
	case c.leader == k:
		c.interrupt()
	}
}

// interrupt makes a read that is under way, or the next one, return.
func (c *Conn) interrupt() {
	_ = c.interruptible.SetReadDeadline(time.Unix(1, 0)) // It fails only once reads do.
}

// lead reads until k is ready, ctx ends, or it has run a handler.
func (c *Conn) lead(ctx context.Context, k *call) {
	c.reading = true
	for {
		// A caller that cannot be cancelled loses nothing by running its own callback.
		in := c.dispatch(func(in *incoming) bool {
			return in.parent != nil && &in.parent.call == k && in.alone && in.quick() && ctx.Done() == nil
		})
		if in != nil {
			c.runInline(in)
			return
		}
		if k.ready() || c.err != nil || ctx.Err() != nil {
			c.vacate()
			return
		}
		c.leader = k
		c.fill(ctx, true)
		c.leader = nil
	}
}

// readInBackground starts with the right to read and keeps it while nobody else wants it.
func (c *Conn) readInBackground() {
	c.mu.Lock()
	for c.err == nil {
		if in := c.dispatch((*incoming).quick); in != nil {
			if c.runInline(in); c.reading {
				c.unlock()
				return
			}
			c.reading = true
			continue
		}
		if c.isHost && c.answered && c.interruptible != nil {
			break
		}
		// A handler that is at work has better use for a core than a spin does.
		c.fill(context.Background(), len(c.outgoing) > 0 || !c.isHost && c.handlers == 0)
	}
	c.vacate()
	c.unlock()
}

// runInline runs a handler on the reader's goroutine, leaving the right to read free.
func (c *Conn) runInline(in *incoming) {
	// Requests that are already here will add their replies to the same write.
	in.holdReply = c.poller == nil && c.frames.Buffered()
	in.inline = true
	c.inline++
	c.lastInline = in.route
	c.vacate()
	c.mu.Unlock()
	in.run()
	c.mu.Lock()
}

// fill reads more bytes, without the mutex.
func (c *Conn) fill(ctx context.Context, expectMore bool) {
	yield, begun := c.woke, c.begun || c.frames.Buffered()
	c.woke, c.answered = false, false
	c.unlock()
	var stop func() bool
	if (c.poller == nil || !expectMore && !begun || !c.poller.Poll(yield, begun)) && ctx.Done() != nil {
		stop = context.AfterFunc(ctx, c.interrupt)
	}
	err := c.frames.Fill(c.transport)
	if stop != nil {
		stop()
	}
	if c.interruptible != nil && errors.Is(err, os.ErrDeadlineExceeded) {
		err = c.interruptible.SetReadDeadline(time.Time{})
	}
	c.mu.Lock()
	if err != nil {
		c.fail(err)
	}
}

// vacate gives up the right to read, and makes sure that someone takes it.
func (c *Conn) vacate() {
	c.reading, c.answered = false, false
	c.vacancies++
	switch {
	case c.err != nil:
		return
	case c.heir != nil:
	case c.first != nil && c.interruptible != nil:
		c.heir = c.first
		c.wake(c.heir)
	case !c.isHost && c.inline == 0:
		c.reading = true // A plugin's next request may come at any time.
		go c.readInBackground()
		return
	}
	if !c.watching {
		c.watching, c.seen = true, c.vacancies
		c.watchdog.Set(watchPeriod)
	}
}

// watch takes the right to read if it has been free for a whole period.
func (c *Conn) watch() {
	c.mu.Lock()
	defer c.unlock()
	switch {
	case c.reading || c.err != nil:
		c.watching = false
	case c.seen != c.vacancies:
		c.seen = c.vacancies
		c.watchdog.Set(watchPeriod)
	default:
		if c.inline > 0 {
			c.lastInline.cost = maxCost // Further calls of a method that blocks must not each wait for this.
		}
		c.reading, c.watching = true, false
		go c.readInBackground()
	}
}

package conn

import (
	"container/list"
	"context"
	"sync"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// largeRequestBytes bounds the open requests of more than one frame. Smaller
// ones, and streams, are bounded by their number.
const largeRequestBytes = 64 << 20

// Need is the room that a call takes. The zero Need is that of a small call.
type Need struct {
	bytes           int
	nested, builtin bool
}

// NeedOf returns the room that a call made with ctx takes. One made inside a running
// handler takes none, so that trees cannot deadlock. One that is only passed on stays what it was.
func NeedOf(ctx context.Context, call *rpc.Call) Need {
	switch in := handlerOf(ctx); {
	case in != nil && (in.ctx.Nested || call.Method != &in.route.method):
		return Need{nested: true}
	case scope.IsBuiltin(call.Method.Name):
		return Need{builtin: true}
	case len(call.Request) <= wire.MaxPayload:
		return Need{}
	}
	return Need{bytes: min(len(call.Request), largeRequestBytes)}
}

// Nest returns the need of a call that some handler is known to wait for.
func (Need) Nest() Need { return Need{nested: true} }

// Nested reports whether the call is made inside a handler.
func (n Need) Nested() bool { return n.nested }

// Waits reports whether a connection may have no room for the call.
func (n Need) Waits() bool { return !n.nested && !n.builtin }

// room is what this side may have open at the peer. Its mutex is taken last of all.
type room struct {
	maxCalls, maxHandlers int // this side's limit, and the peer's
	onRoom                func()

	mu      sync.Mutex
	taken   usage
	wanted  bool      // a Reserve has failed since onRoom was called
	waiters list.List // of *waiter, none of which fits
}

// usage counts handlers apart from calls, since a handler may outlast a call that was given up.
type usage struct{ load, calls, handlers, bytes int }

func (n Need) usage() usage {
	if !n.Waits() {
		return usage{load: 1}
	}
	return usage{1, 1, 1, n.bytes}
}

func (u *usage) add(v usage, sign int) {
	*u = usage{u.load + sign*v.load, u.calls + sign*v.calls, u.handlers + sign*v.handlers, u.bytes + sign*v.bytes}
}

type waiter struct {
	need   Need
	seated chan struct{}
}

func (r *room) fit(n Need) bool {
	if n.Waits() && (r.full() || n.bytes > 0 && r.taken.bytes+n.bytes > largeRequestBytes) {
		return false
	}
	r.taken.add(n.usage(), 1)
	return true
}

// full also holds while nested calls have the peer at the point where it refuses any.
func (r *room) full() bool {
	return r.taken.calls >= r.maxCalls || r.taken.handlers >= r.maxHandlers || r.taken.load-spareCalls >= r.maxHandlers
}

func (r *room) occupy(u usage) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.taken.add(u, 1)
}

// free seats each waiter that now fits, oldest first. It reports whether onRoom is due.
func (r *room) free(u usage) (due bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.taken.add(u, -1)
	for e := r.waiters.Front(); e != nil && !r.full(); {
		w, this := e.Value.(*waiter), e
		if e = e.Next(); r.fit(w.need) {
			r.waiters.Remove(this)
			close(w.seated)
		}
	}
	due, r.wanted = r.wanted && r.onRoom != nil, false
	return due
}

// Seat is room for one call. Invoke or Release gives it back.
type Seat struct {
	conn *Conn
	need Need
}

// Reserve takes room for a call if there is some, and never waits. If there is
// none, Options.OnRoom is called when there may be.
func (c *Conn) Reserve(n Need) (Seat, bool) {
	r := &c.room
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.fit(n) {
		r.wanted = true
		return Seat{}, false
	}
	return Seat{c, n}, true
}

// Load returns how many of this side's calls the peer has, or is about to.
func (c *Conn) Load() int {
	c.room.mu.Lock()
	defer c.room.mu.Unlock()
	return c.room.taken.load
}

// Release gives back a seat that was not used.
func (s Seat) Release() {
	if r := &s.conn.room; r.free(s.need.usage()) {
		r.onRoom()
	}
}

// awaitSeat gives up when the connection ends, since a stream's reader may hold its seat long after.
func (c *Conn) awaitSeat(ctx context.Context, n Need) (seat Seat, err error) {
	r, seat := &c.room, Seat{c, n}
	r.mu.Lock()
	if r.fit(n) {
		r.mu.Unlock()
		return seat, nil
	}
	w := &waiter{n, make(chan struct{})}
	place := r.waiters.PushBack(w)
	r.mu.Unlock()
	select {
	case <-w.seated:
	case <-c.done:
		err = refusal.Errorf(rpc.Unavailable, "%s", lost(c.Err()).Message)
	case <-ctx.Done():
		err = refusal.Errorf(rpc.CodeOf(ctx.Err()), "waiting for a turn, as the other side has its limit of calls: %w", ctx.Err())
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	select {
	case <-w.seated:
		return seat, nil
	default:
		r.waiters.Remove(place)
		return Seat{}, err
	}
}

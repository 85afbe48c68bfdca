package memo

import (
	"bytes"
	"context"
	"runtime/debug"

	"github.com/pluginart/pluginart/runtime/rpc"
)

// flight is one run of a request, shared by all who wait for it.
type flight struct {
	node
	cache   *Cache
	waiters int
	cancel  context.CancelFunc

	done     chan struct{} // closed once the fields below are set
	result   entry
	err      error
	orphaned bool // it may have failed only because its first caller left
}

// flightKey holds the *flight whose handler makes the context's calls.
type flightKey struct{}

// launch starts a flight, which takes the place of any other for the key.
func (c *Cache) launch(ctx context.Context, k key, call *rpc.Call, next rpc.Conn, w *waiter) *flight {
	f := &flight{cache: c, done: make(chan struct{}), result: entry{key: k}}
	if len(w.slots) == 0 {
		f.queuedAt = c.slot(k.plugin)
	}
	runCtx, cancel := context.WithCancel(context.WithValue(context.WithoutCancel(ctx), flightKey{}, f))
	f.cancel = cancel
	c.flights[k], c.all[f] = f, struct{}{}
	own := *call // The caller may leave, and take its call and request with it.
	c.running.Go(func() {
		defer c.land(ctx, f)
		f.run(runCtx, &own, next)
	})
	return f
}

func (f *flight) run(ctx context.Context, call *rpc.Call, next rpc.Conn) {
	ctx, concerns := rpc.CollectConcerns(ctx)
	call.Request = []byte(f.result.key.request)
	call.Reply = func(reply []byte) error {
		f.result.reply = bytes.Clone(reply)
		return nil
	}
	returned := false
	defer func() { // No caller's recover covers this goroutine.
		if !returned {
			f.err = rpc.Errorf(rpc.Internal, "panic: %v\n%s", recover(), debug.Stack())
		}
		f.result.concerns = concerns()
	}()
	f.err = next.Invoke(ctx, call)
	returned = true
}

func (c *Cache) land(leader context.Context, f *flight) {
	f.cancel()
	f.orphaned = f.err != nil && diedWith(leader, f.err)
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.all, f)
	if c.closed && rpc.CodeOf(f.err) == rpc.Canceled {
		f.err = closedError()
	}
	if k := f.result.key; c.flights[k] == f {
		delete(c.flights, k)
		if f.err == nil {
			kept := f.result
			c.keep(&kept)
		}
	}
	close(f.done)
}

// diedWith reports whether a run's failure may be its first caller's doing. A
// plugin cancels a nested call along with its parent, whatever the host wishes,
// and news of that may come before news of the parent.
func diedWith(leader context.Context, err error) bool {
	_, hasDeadline := leader.Deadline()
	code := rpc.CodeOf(err)
	return leader.Err() != nil || code == rpc.Canceled || code == rpc.DeadlineExceeded && hasDeadline
}

func (c *Cache) leave(w *waiter) {
	c.mu.Lock()
	defer c.mu.Unlock()
	w.part()
	if f := w.flight; f.waiters == 0 {
		f.cancel()
		if c.flights[f.result.key] == f {
			delete(c.flights, f.result.key)
		}
	}
}

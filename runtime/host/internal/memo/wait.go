package memo

import (
	"context"
	"slices"

	"github.com/pluginart/pluginart/runtime/host/internal/chain"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Sharing a flight makes one call tree wait on another, which can deadlock in
// two ways. Flights may need each other's replies: that is a cycle, and an error.
// Or a flight may be queued for a plugin whose every slot is held by handlers
// that wait on it: then the newcomer runs the request itself, since a nested
// call never queues. A graph of who waits on whom finds both before they happen.
// The cache's lock guards it.

// node is a flight, or the slots of a plugin.
type node struct {
	awaits   map[*flight]int
	queuedAt *node // the slots that a flight may not yet have one of
}

// waiter is one call's wait on a flight.
type waiter struct {
	inside *flight // the nearest flight among its ancestors, or nil
	slots  []*node // those that its ancestors hold
	flight *flight
	leads  bool
}

func (c *Cache) slot(plugin string) *node {
	if c.slots[plugin] == nil {
		c.slots[plugin] = new(node)
	}
	return c.slots[plugin]
}

func (c *Cache) newWaiter(ctx context.Context, call *rpc.Call) *waiter {
	w := new(waiter)
	if f, ok := ctx.Value(flightKey{}).(*flight); ok && f.cache == c {
		w.inside, f.queuedAt = f, nil // It makes calls, so it runs.
	}
	for _, plugin := range chain.Callers(ctx, call) {
		w.slots = append(w.slots, c.slot(plugin))
	}
	return w
}

// blocked returns what cannot finish while w waits.
func (w *waiter) blocked() []*node {
	if w.inside == nil {
		return w.slots
	}
	return append(slices.Clip(w.slots), &w.inside.node)
}

func (w *waiter) join(f *flight) {
	w.flight = f
	f.waiters++
	for _, n := range w.blocked() {
		if n.awaits == nil {
			n.awaits = map[*flight]int{}
		}
		n.awaits[f]++
	}
}

func (w *waiter) part() {
	w.flight.waiters--
	for _, n := range w.blocked() {
		if n.awaits[w.flight]--; n.awaits[w.flight] == 0 {
			delete(n.awaits, w.flight)
		}
	}
}

// awaitedBy reports whether f waits, through other flights and perhaps through
// queues, on something that w blocks.
func (w *waiter) awaitedBy(f *flight, throughQueues bool) bool {
	blocked := w.blocked()
	if len(blocked) == 0 {
		return false
	}
	seen := map[*node]bool{}
	for todo := []*node{&f.node}; len(todo) > 0; {
		n := todo[len(todo)-1]
		todo = todo[:len(todo)-1]
		if slices.Contains(blocked, n) {
			return true
		}
		if seen[n] {
			continue
		}
		seen[n] = true
		for next := range n.awaits {
			todo = append(todo, &next.node)
		}
		if throughQueues && n.queuedAt != nil {
			todo = append(todo, n.queuedAt, f.cache.slot(chain.Unknown))
		}
	}
	return false
}

func cycleError(ctx context.Context, call *rpc.Call) error {
	return refusal.Errorf(rpc.Cycle, "the same request is already running, and waits for this chain: %s", chain.Describe(ctx, call))
}

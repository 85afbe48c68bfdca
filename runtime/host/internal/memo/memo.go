// Package memo keeps the replies of cached methods, and runs equal concurrent
// requests once.
//
// Nothing is dropped by name. A reply depends on generations, each a context that ends
// when what it stands for changes, and is good for as long as they all last.
package memo

import (
	"container/list"
	"context"
	"slices"
	"sync"

	"github.com/pluginart/pluginart/runtime/internal/chain"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	// entryOverhead is roughly what an entry costs in the map and the list.
	entryOverhead = 400
	// maxTries bounds how often a caller follows runs that then are of no use to it.
	maxTries = 3
)

// Cache is safe for concurrent use.
type Cache struct {
	maxBytes int64

	mu      sync.Mutex
	bytes   int64
	entries map[key]*list.Element
	recent  list.List                // of *entry, the last used first
	flights map[key]*flight          // the latest run of each request
	watched map[context.Context]bool // the generations whose end will free their entries
}

type key struct {
	plugin, tenant           context.Context
	config                   rpc.Config
	service, method, request string
}

// entry does not change once it is shared.
type entry struct {
	key      key
	reply    []byte
	concerns []string
	depends  generations
	size     int64
}

type generations []context.Context

func (gs generations) ended() bool {
	return slices.ContainsFunc(gs, func(g context.Context) bool { return g.Err() != nil })
}

// Request is what the cache needs to know of a call.
type Request struct {
	// Plugin and Tenant are the generations of the callee and of the caller.
	Plugin, Tenant context.Context
	// Peers returns those of the plugins that the callee may call.
	Peers func() []context.Context
	// Nested says that a handler waits for the call, so it must wait in no queue.
	Nested bool
	// Wary says that a run which has been sent may yet be in a queue, out of the host's sight.
	Wary bool
	// Run makes the call. Hurry is closed when a nested call begins to wait for it.
	Run func(ctx context.Context, call *rpc.Call, hurry <-chan struct{}) error
}

// New returns a cache that keeps at most maxBytes of requests and replies.
func New(maxBytes int64) *Cache {
	return &Cache{maxBytes: maxBytes, entries: map[key]*list.Element{}, flights: map[key]*flight{}, watched: map[context.Context]bool{}}
}

// Invoke answers a call without streams from the cache, or else through a run. That has the
// context values of the caller that began it but not its deadline, and is cancelled when
// its last caller has left.
func (c *Cache) Invoke(ctx context.Context, call *rpc.Call, r Request) error {
	k := key{r.Plugin, r.Tenant, call.Config, call.Method.Service.Name, call.Method.Name, string(call.Request)}
	for try := 1; ; try++ {
		if err := ctx.Err(); err != nil {
			return rpc.AsError(err)
		}
		hit, f, leads := c.find(ctx, k, call, r, try < maxTries)
		if hit != nil {
			return hit.deliver(ctx, call, nil)
		}
		done, err := chain.Await(ctx, &f.Goal)
		if err != nil {
			c.leave(f, false)
			return err
		}
		select {
		case <-ctx.Done():
		case <-f.done:
		case <-f.first.done:
		}
		done()
		c.leave(f, ctx.Err() != nil)
		// All who wait under this key came before the plugin changed, and would only run the request once each.
		outdated := func(g context.Context) bool { return g != k.plugin && g.Err() != nil }
		switch {
		case closed(f.first.done) && !f.first.depends.ended():
			return f.first.deliver(ctx, call, nil)
		case closed(f.done) && (leads || !f.orphaned && !slices.ContainsFunc(f.result.depends, outdated)):
			return f.result.deliver(ctx, call, f.err)
		}
	}
}

func (e *entry) deliver(ctx context.Context, call *rpc.Call, err error) error {
	Depend(ctx, e.depends...)
	scope.AddConcerns(ctx, scope.CollectKey, e.concerns...)
	if err != nil {
		return rpc.AsError(err) // A copy, since each caller fills it in.
	}
	return call.Reply(e.reply)
}

// find returns a kept reply, or else a flight that the caller must leave.
func (c *Cache) find(ctx context.Context, k key, call *rpc.Call, r Request, mayFollow bool) (hit *entry, f *flight, leads bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if element, ok := c.entries[k]; ok && !element.Value.(*entry).depends.ended() {
		c.recent.MoveToFront(element)
		return element.Value.(*entry), nil, false
	}
	if f = c.flights[k]; f == nil || !mayFollow || !f.admits(r) {
		f, leads = c.launch(ctx, k, call, r), true
	}
	if f.waiters++; r.Nested && !closed(f.hurry) {
		close(f.hurry)
	}
	return nil, f, leads
}

// keep adds an entry, and evicts those unused for longest.
func (c *Cache) keep(e *entry) {
	e.size = int64(entryOverhead + len(e.key.request) + cap(e.reply) + len(e.key.config.Bytes()) + 16*(cap(e.depends)+cap(e.concerns)))
	for _, concern := range e.concerns {
		e.size += int64(len(concern))
	}
	if e.size > c.maxBytes {
		return
	}
	if old := c.entries[e.key]; old != nil {
		c.evict(old)
	}
	c.entries[e.key] = c.recent.PushFront(e)
	for c.bytes += e.size; c.bytes > c.maxBytes; {
		c.evict(c.recent.Back())
	}
	for _, g := range e.depends {
		if !c.watched[g] {
			c.watched[g] = true
			context.AfterFunc(g, func() { c.sweep(g) })
		}
	}
}

func (c *Cache) evict(element *list.Element) {
	e := c.recent.Remove(element).(*entry)
	delete(c.entries, e.key)
	c.bytes -= e.size
}

// sweep frees the replies that depend on a generation which has ended.
func (c *Cache) sweep(g context.Context) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.watched, g)
	for _, element := range c.entries {
		if slices.Contains(element.Value.(*entry).depends, g) {
			c.evict(element)
		}
	}
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

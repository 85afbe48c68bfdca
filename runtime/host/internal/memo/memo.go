// Package memo keeps the replies of cached methods, and runs equal concurrent
// requests once.
package memo

import (
	"container/list"
	"context"
	"sync"

	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/internal/tenant"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	// entryOverhead is roughly what an entry costs in the map and the list.
	entryOverhead = 400
	// maxTries bounds how often a caller follows others who then give up.
	maxTries = 3
)

// Cache is safe for concurrent use.
type Cache struct {
	maxBytes int64
	running  sync.WaitGroup

	mu      sync.Mutex
	closed  bool
	bytes   int64
	entries map[key]*list.Element
	recent  list.List            // of *entry, the last used first
	flights map[key]*flight      // those that a new caller may join
	all     map[*flight]struct{} // also those dropped, replaced or abandoned
	slots   map[string]*node     // by plugin
}

type key struct {
	tenant                  tenant.ID
	config                  rpc.Config
	plugin, service, method string
	request                 string
}

// entry does not change once it is shared.
type entry struct {
	key      key
	reply    []byte
	concerns []string
	size     int64
}

// New returns a cache that keeps at most maxBytes of requests and replies.
func New(maxBytes int64) *Cache {
	return &Cache{
		maxBytes: maxBytes,
		entries:  map[key]*list.Element{},
		flights:  map[key]*flight{},
		all:      map[*flight]struct{}{},
		slots:    map[string]*node{},
	}
}

// Invoke answers a call without streams from the cache, or else through next.
// A run has the context values of the caller that began it but not its deadline,
// and is cancelled when its last caller has left.
func (c *Cache) Invoke(ctx context.Context, call *rpc.Call, next rpc.Conn) error {
	k := key{tenant.Of(ctx), call.Config, call.Plugin, call.Method.Service.Name, call.Method.Name, string(call.Request)}
	for try := 1; ; try++ {
		if err := ctx.Err(); err != nil {
			return rpc.AsError(err)
		}
		hit, w, err := c.find(ctx, k, call, next, try < maxTries)
		switch {
		case err != nil:
			return err
		case hit != nil:
			return hit.deliver(ctx, call, nil)
		}
		f := w.flight
		select {
		case <-ctx.Done():
			c.leave(w)
			return rpc.AsError(ctx.Err())
		case <-f.done:
			c.leave(w)
		}
		if w.leads || !f.orphaned {
			return f.result.deliver(ctx, call, f.err)
		}
	}
}

func (e *entry) deliver(ctx context.Context, call *rpc.Call, err error) error {
	scope.AddConcerns(ctx, scope.CollectKey, e.concerns...)
	if err != nil {
		return rpc.AsError(err) // A copy, since each caller fills it in.
	}
	return call.Reply(e.reply)
}

// find returns a kept reply, or else a place among the waiters of a flight.
func (c *Cache) find(ctx context.Context, k key, call *rpc.Call, next rpc.Conn, mayFollow bool) (*entry, *waiter, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil, nil, closedError()
	}
	if element, ok := c.entries[k]; ok {
		c.recent.MoveToFront(element)
		return element.Value.(*entry), nil, nil
	}
	w := c.newWaiter(ctx, call)
	f := c.flights[k]
	if f != nil && w.awaitedBy(f, false) {
		return nil, nil, cycleError(ctx, call)
	}
	if f == nil || !mayFollow || w.awaitedBy(f, true) {
		f, w.leads = c.launch(ctx, k, call, next, w), true
	}
	w.join(f)
	return nil, w, nil
}

// keep adds an entry, and evicts those unused for longest.
func (c *Cache) keep(e *entry) {
	e.size = int64(entryOverhead + len(e.key.request) + cap(e.reply) + len(e.key.config.Bytes()))
	for _, concern := range e.concerns {
		e.size += int64(16 + len(concern))
	}
	if e.size > c.maxBytes {
		return
	}
	c.entries[e.key] = c.recent.PushFront(e)
	for c.bytes += e.size; c.bytes > c.maxBytes; {
		c.evict(c.recent.Back())
	}
}

func (c *Cache) evict(element *list.Element) {
	e := c.recent.Remove(element).(*entry)
	delete(c.entries, e.key)
	c.bytes -= e.size
}

// Drop forgets a plugin's replies. Its runs in flight finish for those who wait
// on them, and are neither joined nor kept.
func (c *Cache) Drop(plugin string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for k, element := range c.entries {
		if k.plugin == plugin {
			c.evict(element)
		}
	}
	for k := range c.flights {
		if k.plugin == plugin {
			delete(c.flights, k)
		}
	}
}

// Close cancels the runs in flight and waits for them. Later calls fail.
func (c *Cache) Close() {
	c.mu.Lock()
	c.closed = true
	for f := range c.all {
		f.cancel()
	}
	c.mu.Unlock()
	c.running.Wait()
}

func closedError() error { return rpc.Errorf(rpc.Unavailable, "the host is closed") }

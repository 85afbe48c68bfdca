package memo

import (
	"bytes"
	"context"
	"slices"
	"sync"

	"github.com/pluginart/pluginart/runtime/internal/chain"
	"github.com/pluginart/pluginart/runtime/internal/frame"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// flight is one run of a request, shared by all who wait for it. It is the data of that run's frame.
type flight struct {
	chain.Goal
	cancel context.CancelFunc
	hurry  chan struct{}
	first  *answer

	// The cache's lock guards these.
	waiters int
	overdue bool // a caller has given up on it, so it may hang

	mu      sync.Mutex
	depends generations
	running bool // it is in no queue: it is nested, or has made a call

	done     chan struct{} // closed once the fields below are set
	result   entry
	err      error
	orphaned bool // it may have failed only because its first caller left
}

// answer is the first good reply of a flight and of those that took its place.
type answer struct {
	*entry
	done chan struct{}
	runs int // that have not landed
}

// Depend notes that the reply which ctx works on, if any, holds only while the generations last.
func Depend(ctx context.Context, gs ...context.Context) {
	for parent := range frame.Open(ctx) {
		if f, ok := parent.Data.(*flight); ok {
			f.mu.Lock()
			for _, g := range gs {
				if !slices.Contains(f.depends, g) {
					f.depends = append(f.depends, g)
				}
			}
			f.running = true
			f.mu.Unlock()
			return
		}
	}
}

// admits reports whether a further caller may wait for the flight.
func (f *flight) admits(r Request) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return !f.overdue && !f.depends.ended() && (f.running || !r.Nested || !r.Wary)
}

// launch starts a flight, which takes the place of any other for the key.
func (c *Cache) launch(ctx context.Context, k key, call *rpc.Call, r Request) *flight {
	f := &flight{
		Goal: chain.Goal{Name: "a run of the same request"}, hurry: make(chan struct{}), done: make(chan struct{}),
		first: &answer{done: make(chan struct{})}, depends: append(r.Peers(), k.plugin, k.tenant), running: r.Nested, result: entry{key: k},
	}
	if earlier := c.flights[k]; earlier != nil {
		f.first = earlier.first
	}
	f.first.runs++
	c.flights[k] = f
	run, cancel := context.WithCancel(context.WithoutCancel(ctx))
	run, concerns := rpc.CollectConcerns(run)
	f.cancel = cancel
	own := *call // The caller may leave, and take its call and request with it.
	own.Request = []byte(k.request)
	own.Reply = func(reply []byte) error {
		f.result.reply = bytes.Clone(reply)
		return nil
	}
	go func() {
		work := frame.Begin(run, f)
		f.err = r.Run(work, &own, f.hurry)
		work.End()
		f.result.concerns, f.orphaned = concerns(), f.err != nil && diedWith(ctx, f.err)
		c.land(f)
	}()
	return f
}

func (c *Cache) land(f *flight) {
	f.cancel()
	f.mu.Lock()
	f.result.depends = slices.Clone(f.depends)
	f.mu.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	good, k := f.err == nil && !f.result.depends.ended(), f.result.key
	f.first.runs--
	f.overdue = true // While an earlier run hangs, this one stays to lead the next to their answer.
	if latest := c.flights[k]; latest != nil && latest.first == f.first && (good || f.first.runs == 0) {
		delete(c.flights, k)
	}
	if good && !closed(f.first.done) {
		f.first.entry = new(f.result)
		c.keep(f.first.entry)
		close(f.first.done)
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

func (c *Cache) leave(f *flight, gaveUp bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f.overdue = f.overdue || gaveUp
	if f.waiters--; f.waiters == 0 {
		f.cancel()
		f.overdue = true
	}
}

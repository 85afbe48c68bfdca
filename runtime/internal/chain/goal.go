package chain

import (
	"context"
	"slices"
	"sync"

	"github.com/pluginart/pluginart/runtime/internal/frame"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Goal is something that one call tree may wait for while another brings it about:
// a shared run, a start, a reload, a configuration's handler. That work runs in a frame whose
// data is the goal, or embeds it. The zero Goal is ready to use.
type Goal struct {
	Name string

	needs map[need]int // what its work waits for
	ways  []*Goal      // if there are any, it is reached when one of them is
}

func (g *Goal) goal() *Goal { return g }

// need counts for as long as the work that has it goes on.
type need struct {
	work *frame.Frame
	goal *Goal
}

// graph guards all goals, since a call tree may pass through several hosts.
var graph sync.Mutex

// SetWays says that any one of the ways leads to g. With none, g needs nothing.
// If none of them is open, those who wait for g must ask again, to learn whose cycle it is.
func (g *Goal) SetWays(ways []*Goal) (open bool) {
	graph.Lock()
	defer graph.Unlock()
	g.ways = ways
	return g.reachable(map[*Goal]bool{})
}

// Await notes that ctx waits for g until done is called. It fails with [rpc.Cycle]
// if g could then never be reached.
func Await(ctx context.Context, g *Goal) (done func(), err error) {
	held := map[*frame.Frame]*Goal{}
	for f := range frame.Open(ctx) {
		if data, ok := f.Data.(interface{ goal() *Goal }); ok {
			held[f] = data.goal()
		}
	}
	if len(held) == 0 {
		return func() {}, nil
	}
	count := func(change int) {
		for work, own := range held {
			if own.needs == nil {
				own.needs = map[need]int{}
			}
			n := need{work, g}
			if own.needs[n] += change; own.needs[n] == 0 {
				delete(own.needs, n)
			}
		}
	}
	graph.Lock()
	defer graph.Unlock()
	if count(1); !g.reachable(map[*Goal]bool{}) {
		count(-1)
		return nil, refusal.Errorf(rpc.Cycle, "%s waits for this chain: %s", g.Name, Describe(ctx))
	}
	return func() {
		graph.Lock()
		defer graph.Unlock()
		count(-1)
	}, nil
}

// reachable takes a goal for unreachable while it looks at what that needs.
func (g *Goal) reachable(known map[*Goal]bool) bool {
	if verdict, ok := known[g]; ok {
		return verdict
	}
	known[g] = false
	ok := len(g.ways) == 0 || slices.ContainsFunc(g.ways, func(way *Goal) bool { return way.reachable(known) })
	for n := range g.needs {
		ok = ok && (n.work.Ended() || n.goal.reachable(known))
	}
	if known[g] = true; !ok {
		delete(known, g) // It may have failed only through a goal above it, which has another way.
	}
	return ok
}

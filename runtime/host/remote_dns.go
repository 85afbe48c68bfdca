package host

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/host/internal/output"
	"github.com/pluginart/pluginart/runtime/host/internal/remote"
)

// hastyResolve is how often a name is looked up while one of its replicas is down,
// which is when its records are likely to change.
const hastyResolve = time.Second

// dnsName keeps a slot in the pool for each record of a name. Until there is a first
// answer it has a slot of its own, so that failed look-ups count as failed starts.
type dnsName struct {
	pool    *pool
	dialer  *remote.Dialer
	address string
}

func (n *dnsName) String() string { return n.address }

// Launch never returns a link. If it succeeds, it has ended its own slot, and so ctx.
func (n *dnsName) Launch(ctx context.Context, _ *output.Log) (*launch.Link, error) {
	if err := n.resolve(ctx); err != nil {
		return nil, err
	}
	n.pool.supervisors.Go(n.follow)
	return nil, context.Canceled
}

// follow looks the name up again and again. While that fails, the last answer holds.
func (n *dnsName) follow() {
	pl := n.pool
	interval := pl.spec.Remote.ResolveInterval
	step, level := min(interval, hastyResolve), slog.LevelWarn
	for waited := step; ; waited += step {
		select {
		case <-pl.ctx.Done():
			return
		case <-time.After(step):
		}
		if waited < interval && !n.troubled() {
			continue
		}
		waited = 0
		if err := n.resolve(pl.ctx); err == nil {
			level = slog.LevelWarn
		} else if pl.ctx.Err() == nil {
			pl.plugin.log.Note(level, "keeping the known replicas", "error", err)
			level = slog.LevelDebug
		}
	}
}

func (n *dnsName) troubled() bool {
	n.pool.mu.Lock()
	defer n.pool.mu.Unlock()
	return slices.ContainsFunc(n.pool.slots, func(s *slot) bool { return n.owns(s) && s.state == StateRestarting })
}

func (n *dnsName) owns(s *slot) bool {
	replica, _ := s.launcher.(remote.Replica)
	return s.launcher == n || replica.Address == n.address
}

// resolve adds slots for new records, and lets those of lost ones finish their calls.
func (n *dnsName) resolve(ctx context.Context) error {
	fresh, err := n.dialer.Resolve(ctx, n.address)
	if err != nil {
		return err
	}
	pl := n.pool
	pl.update(func() {
		inUse := !pl.all(StateIdle)
		pl.slots = slices.DeleteFunc(pl.slots, func(s *slot) bool {
			if replica, ok := s.launcher.(remote.Replica); ok && slices.Contains(fresh, replica) {
				fresh = slices.DeleteFunc(fresh, func(r remote.Replica) bool { return r == replica })
				return false
			}
			if n.owns(s) {
				s.retire()
			}
			return n.owns(s)
		})
		for _, replica := range fresh {
			pl.addSlot(replica)
		}
		if inUse && len(fresh) > 0 {
			pl.wake(StateIdle)
		}
	})
	return nil
}

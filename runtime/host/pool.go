package host

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// pool is the instances that run one spec of a plugin. A reload makes a new pool
// and retires the old one.
type pool struct {
	plugin *Plugin
	spec   *Spec
	ready  atomic.Pointer[[]*instance]
	turn   atomic.Uint32 // where the search for the least busy instance begins
	// waiting counts the calls that wait for any replica of a remote plugin.
	waiting atomic.Int32

	ctx         context.Context // ends when the pool is retired
	cancel      context.CancelFunc
	supervisors sync.WaitGroup
	gone        chan struct{} // closed when it is retired and has no process left

	mu          sync.Mutex
	slots       []*slot
	changed     chan struct{} // closed and replaced when a slot changes state
	wasReady    bool
	lastProgram string // of the latest process to become ready
	stopErrors  []error
}

// newPool returns a pool whose instances are all idle.
func (p *Plugin) newPool(spec *Spec) (*pool, error) {
	pl := &pool{plugin: p, spec: spec, gone: make(chan struct{}), changed: make(chan struct{})}
	pl.ctx, pl.cancel = context.WithCancel(context.Background())
	pl.ready.Store(new([]*instance))
	for _, launcher := range pl.launchers() {
		pl.addSlot(launcher)
	}
	p.host.mu.Lock()
	defer p.host.mu.Unlock()
	if p.host.closing.Load() {
		pl.cancel()
		return nil, errClosed()
	}
	p.host.pools[pl] = struct{}{}
	return pl, nil
}

// addSlot adds an idle slot. Once the pool is in use, it needs the lock.
func (pl *pool) addSlot(launcher launch.Launcher) {
	s := &slot{pool: pl, launcher: launcher, state: StateIdle}
	s.ctx, s.retire = context.WithCancel(pl.ctx)
	pl.slots = append(pl.slots, s)
}

func (pl *pool) remote() bool { return pl.spec.Remote != nil }

// acquire returns a process that the caller must release, waiting for one if need be.
func (p *Plugin) acquire(ctx context.Context, from *origin) (*instance, error) {
	for {
		pl, err := p.current()
		if err != nil {
			return nil, err
		}
		if from != nil {
			if o, ok := ctx.Value(pl.plugin).(*origin); ok && !o.over.Load() {
				return o.instance.rejoin()
			}
		} else if p.host.closing.Load() {
			return nil, errClosed()
		}
		if in := pl.leastBusy(); in != nil {
			return in, nil
		}
		if err := pl.awaitAny(ctx); err != nil {
			return nil, err
		}
	}
}

// leastBusy acquires the ready instance with the fewest open calls, or returns nil.
func (pl *pool) leastBusy() *instance {
	ready := *pl.ready.Load()
	if len(ready) == 0 {
		return nil
	}
	best := ready[0]
	if n := uint32(len(ready)); n > 1 {
		first := pl.turn.Add(1) % n
		best = ready[first]
		for i := uint32(1); i < n; i++ {
			if in := ready[(first+i)%n]; in.calls.Load() < best.calls.Load() {
				best = in
			}
		}
	}
	if !best.acquire() {
		return nil
	}
	return best
}

// awaitAny starts idle instances, and waits until it is worth looking for a ready
// one again. Only a plugin that has worked before is given time to restart.
func (pl *pool) awaitAny(ctx context.Context) error {
	pl.mu.Lock()
	defer pl.mu.Unlock()
	if pl.remote() {
		return pl.awaitReplica(ctx)
	}
	for waited := false; ; waited = true {
		if len(*pl.ready.Load()) > 0 || pl.ctx.Err() != nil && !pl.plugin.host.closing.Load() {
			return nil
		}
		pl.wake(StateIdle)
		switch {
		case pl.plugin.host.closing.Load():
			return errClosed()
		case pl.all(StateFailed), waited && !pl.wasReady && pl.all(StateFailed, StateRestarting) && pl.resting():
			return pl.slots[0].err
		}
		if err := pl.awaitChange(ctx); err != nil {
			return err
		}
	}
}

// start starts idle and failed instances, and waits until each has become ready,
// or one has failed to.
func (pl *pool) start(ctx context.Context) error {
	pl.mu.Lock()
	defer pl.mu.Unlock()
	if pl.remote() && pl.ctx.Err() == nil {
		return pl.awaitReplica(ctx)
	}
	pending := map[*slot]tally{}
	for _, s := range pl.slots {
		if s.state != StateReady {
			pending[s] = s.tally
		}
	}
	for {
		if pl.ctx.Err() != nil || pl.plugin.host.closing.Load() {
			return errClosed()
		}
		for s, before := range pending {
			switch {
			case s.tally.started > before.started:
				delete(pending, s)
			case s.tally.failed > before.failed:
				return s.err
			}
		}
		if len(pending) == 0 {
			return nil
		}
		pl.wake(StateIdle, StateFailed)
		if err := pl.awaitChange(ctx); err != nil {
			return err
		}
	}
}

// awaitChange releases the lock while it waits.
func (pl *pool) awaitChange(ctx context.Context) error {
	changed := pl.changed
	pl.mu.Unlock()
	select {
	case <-changed:
	case <-pl.plugin.host.open.Done():
	case <-ctx.Done():
	}
	pl.mu.Lock()
	if ctx.Err() == nil {
		return nil
	}
	err := refusal.Errorf(rpc.CodeOf(ctx.Err()), "%w while waiting for the plugin to start", ctx.Err())
	if s := pl.slots[0]; s.state == StateRestarting {
		err.Message += "; it last failed with: " + s.err.Message
	}
	return err
}

// wake gives a supervisor to each slot in one of the states. It needs the lock.
func (pl *pool) wake(states ...State) {
	if pl.ctx.Err() != nil || pl.plugin.host.closing.Load() {
		return
	}
	for _, s := range pl.slots {
		if slices.Contains(states, s.state) && s.instance == nil {
			s.state = StateStarting
			pl.supervisors.Go(s.supervise)
		}
	}
}

// all reports whether every slot is in one of the states. It needs the lock.
func (pl *pool) all(states ...State) bool {
	return !slices.ContainsFunc(pl.slots, func(s *slot) bool { return !slices.Contains(states, s.state) })
}

// resting reports whether no slot is in the middle of a launch. It needs the lock.
func (pl *pool) resting() bool {
	return !slices.ContainsFunc(pl.slots, func(s *slot) bool { return s.launching })
}

// update changes slots under the lock, and tells the callers.
func (pl *pool) update(change func()) {
	pl.mu.Lock()
	defer pl.mu.Unlock()
	change()
	var ready []*instance
	for _, s := range pl.slots {
		if s.state == StateReady && s.instance.serving.Load() {
			ready = append(ready, s.instance)
		}
	}
	pl.ready.Store(&ready)
	close(pl.changed)
	pl.changed = make(chan struct{})
}

// retire stops the pool's processes once their calls have ended. It does not wait.
func (pl *pool) retire() {
	first := false
	pl.update(func() {
		first = pl.ctx.Err() == nil
		pl.cancel()
	})
	if !first {
		return
	}
	go func() {
		pl.supervisors.Wait()
		pl.update(func() {
			for _, s := range pl.slots {
				s.state = StateStopped
			}
		})
		h := pl.plugin.host
		if !h.closing.Load() { // Close flushes only the logs of the pools it finds.
			ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
			defer cancel()
			pl.plugin.log.Flush(ctx)
		}
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.pools, pl)
		close(pl.gone)
	}()
}

func (pl *pool) stopError() error {
	pl.mu.Lock()
	defer pl.mu.Unlock()
	return errors.Join(pl.stopErrors...)
}

// program identifies the program as it is on disk now, or is empty.
func (pl *pool) program() string {
	pl.mu.Lock()
	launcher := pl.slots[0].launcher
	pl.mu.Unlock()
	if local, ok := launcher.(interface{ Program() string }); ok {
		return local.Program()
	}
	return ""
}

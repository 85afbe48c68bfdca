// Package supervise keeps the processes of one spec of a plugin running, and offers
// them to a pool. A server's replicas are such processes too, under another [Policy].
//
// Every change is made under one lock and followed by [Supervisor.reconcile].
package supervise

import (
	"cmp"
	"context"

	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pluginart/pluginart/runtime/host/internal/contract"
	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/host/internal/output"
	"github.com/pluginart/pluginart/runtime/host/internal/pool"
	"github.com/pluginart/pluginart/runtime/internal/chain"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// shownFailures bounds the failures that one error lists.
const shownFailures = 3

// Policy is all that differs between one plugin's supervision and another's.
type Policy struct {
	StartupTimeout, ShutdownTimeout time.Duration
	// HealthInterval and IdleTimeout are off unless they are above 0.
	HealthInterval, IdleTimeout time.Duration

	// MaxRestarts is a slot's budget, which a process refills by lasting for Steady.
	MaxRestarts        int
	Steady, BackoffMax time.Duration
	// Optional gives up at a first start that fails, and logs that, since nobody may be waiting for it.
	Optional bool
	// Endless launches again after any failure, whatever the budget.
	Endless bool
	// Urgent, unless 0, is the longest backoff while calls wait.
	Urgent time.Duration
	// Patience, unless 0, bounds a call's wait for a process.
	Patience time.Duration
	// AnyWillDo makes a start succeed with its first process, and fail only with its last.
	AnyWillDo bool
	// Overlap launches the successor of a process that has said goodbye while that finishes.
	Overlap bool
	// Opaque says that any process may run another program than the last.
	Opaque bool
}

// Config is what a supervisor works with.
type Config struct {
	Policy
	Name string
	// Launchers has one for each slot. A [Group] stands for several.
	Launchers []launch.Launcher
	Pool      *pool.Pool
	Log       *output.Log
	Record    *Record
	// Attend returns the options of a new process's connection, and what takes it
	// from the handshake to where it may be called. That must set its Offer.
	Attend func(*Process) (conn.Options, func(context.Context) error)
	// Report must neither block nor call the supervisor.
	Report func(slog.Level, Event)
}

type generation struct {
	context.Context
	end context.CancelFunc
}

// Supervisor is safe for concurrent use.
type Supervisor struct {
	Config
	ctx        context.Context // ends when it is stopped; the cause is an *rpc.Error
	stop       context.CancelCauseFunc
	overdue    atomic.Bool
	running    sync.WaitGroup
	generation atomic.Pointer[generation]
	latest     atomic.Pointer[Known]

	mu         sync.Mutex
	slots      []*slot
	changed    chan struct{} // closed and replaced by each change
	clock      int           // counts the launches that have ended
	starters   int           // callers of Start
	wanted     bool          // they or calls wait
	stopErrors []error
}

// New returns a supervisor whose slots are all idle.
func New(config Config) *Supervisor {
	s := &Supervisor{Config: config, changed: make(chan struct{})}
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	s.renew()
	for _, launcher := range config.Launchers {
		s.addSlot(launcher, nil)
	}
	return s
}

// Generation returns a context that lasts for as long as calls go to the same program and settings.
func (s *Supervisor) Generation() context.Context { return s.generation.Load() }

// Known is what outlasts a process.
type Known struct {
	Offer            *contract.Set
	Program, Version string
}

// Latest describes the last process to have become ready, or is nil.
func (s *Supervisor) Latest() *Known { return s.latest.Load() }

// renew begins a generation.
func (s *Supervisor) renew() {
	next := new(generation)
	next.Context, next.end = context.WithCancel(s.ctx)
	if last := s.generation.Swap(next); last != nil {
		last.end()
	}
}

// Attach makes the pool's calls go to these processes, and no longer to those of another supervisor.
func (s *Supervisor) Attach() { s.change(func() { s.Pool.Attach(s) }) }

// Wake starts the idle slots.
func (s *Supervisor) Wake() { s.change(s.wake) }

func (s *Supervisor) wake() {
	for _, sl := range s.slots {
		if sl.spare() && s.ctx.Err() == nil {
			sl.state = Starting
			s.running.Go(func() { s.supervise(sl) })
		}
	}
}

func (s *Supervisor) change(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	s.reconcile()
}

// reconcile offers the pool what runs, and starts what is wanted.
func (s *Supervisor) reconcile() {
	supply := pool.Supply{Patience: s.Patience, Trouble: s.trouble(), Vain: true}
	for _, sl := range s.slots {
		if sl.state == Ready {
			supply.Members = append(supply.Members, sl.process.Member)
		}
		if sl.state != Failed {
			supply.Starts = append(supply.Starts, &sl.goal)
			supply.Vain = supply.Vain && sl.vain
		}
		supply.Spare = supply.Spare || sl.spare()
	}
	if s.ctx.Err() != nil {
		supply = pool.Supply{Trouble: rpc.AsError(context.Cause(s.ctx)), Vain: true}
	}
	if s.wanted = s.Pool.Offer(s, supply) || s.starters > 0; s.wanted {
		s.wake()
	}
	for _, sl := range s.slots { // A failure counts only against calls that waited for that launch.
		sl.vain = sl.vain && s.wanted && !supply.Vain
	}
	close(s.changed)
	s.changed = make(chan struct{})
}

// trouble lists what went wrong in the slots that have no process, or is nil.
func (s *Supervisor) trouble() *rpc.Error {
	var failure *rpc.Error
	var texts []string
	for _, sl := range s.slots {
		if sl.state != Restarting && sl.state != Failed || slices.Contains(texts, sl.err.Message) {
			continue
		}
		if texts = append(texts, sl.err.Message); failure == nil || sl.err.Code != rpc.Unavailable {
			failure = rpc.AsError(sl.err)
		}
	}
	if more := len(texts) - shownFailures; more > 0 {
		texts = append(texts[:shownFailures], fmt.Sprintf("and %d more", more))
	}
	if failure != nil {
		failure.Message = strings.Join(texts, "; ")
	}
	return failure
}

// Start starts the idle and failed slots. It returns when each has become ready,
// or one has failed to.
func (s *Supervisor) Start(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var goals []*chain.Goal
	for _, sl := range s.slots {
		if goals = append(goals, &sl.goal); sl.state == Failed {
			sl.state = Idle
		}
	}
	if s.AnyWillDo {
		one := &chain.Goal{Name: goals[0].Name}
		one.SetWays(goals)
		goals = []*chain.Goal{one}
	}
	for _, goal := range goals {
		done, err := chain.Await(ctx, goal)
		if err != nil {
			s.reconcile()
			return err
		}
		defer done()
	}
	s.starters++
	defer func() {
		s.starters--
		s.reconcile()
	}()
	s.reconcile()
	for since := s.clock; s.ctx.Err() == nil; {
		up, down := 0, 0
		for _, sl := range s.slots {
			if sl.state == Ready || sl.readyAt > since {
				up++
			} else if sl.failedAt > since || sl.state == Failed {
				down++
			}
		}
		switch {
		case up == len(s.slots) || up > 0 && s.AnyWillDo:
			return nil
		case down == len(s.slots) || down > 0 && !s.AnyWillDo:
			return cmp.Or(s.trouble(), refusal.Errorf(rpc.Unavailable, "it failed to start"))
		case ctx.Err() != nil:
			return refusal.Errorf(rpc.CodeOf(ctx.Err()), "%w while waiting for the plugin to start", ctx.Err())
		}
		changed := s.changed
		s.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		s.mu.Lock()
	}
	return rpc.AsError(context.Cause(s.ctx))
}

// Stop ends the processes once their calls have ended, and fails further calls with
// why. If those calls are overdue, they get no more time. It does not wait.
func (s *Supervisor) Stop(why *rpc.Error, overdue bool) {
	s.change(func() {
		s.overdue.CompareAndSwap(false, overdue && s.ctx.Err() == nil)
		s.stop(why)
	})
}

// Wait returns when a supervisor that was stopped has no process left, with the stops that were not clean.
func (s *Supervisor) Wait() []error {
	s.running.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stopErrors
}

// Program identifies the program as it is on disk now, or is empty.
func (s *Supervisor) Program() string {
	if local, ok := s.Launchers[0].(interface{ Program() string }); ok {
		return local.Program()
	}
	return ""
}

// Outdated reports whether a slot has failed, or the program on disk is not the one that ran.
func (s *Supervisor) Outdated() bool {
	program := s.Program()
	s.mu.Lock()
	defer s.mu.Unlock()
	last := s.Latest()
	return last != nil && last.Program != program || slices.ContainsFunc(s.slots, func(sl *slot) bool {
		return sl.state == Failed || sl.process != nil && sl.process.Program != program
	})
}

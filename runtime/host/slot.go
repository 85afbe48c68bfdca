package host

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	firstBackoff = 100 * time.Millisecond
	// healthyIntervals is the least number of health intervals that a process must
	// last to refill the restart budget.
	healthyIntervals = 10
)

// slot is one place in a pool, which its supervisor fills with one process after
// another. An idle or failed slot has no goroutine.
type slot struct {
	pool     *pool
	launcher launch.Launcher
	ctx      context.Context // ends when the slot or its pool is retired
	retire   context.CancelFunc

	// The pool's lock guards these.
	state     State
	instance  *instance // from when it is ready until it has ended
	launching bool
	program   string     // of its latest process to become ready
	err       *rpc.Error // the latest failure
	tally     tally
}

// tally counts a slot's launches by their outcome.
type tally struct{ started, failed int }

func (s *slot) supervise() {
	pl, p := s.pool, s.pool.plugin
	ctx, cancel := context.WithCancel(s.ctx) // For launches and waits, which a closing host gives up at once.
	defer cancel()
	defer context.AfterFunc(p.host.open, cancel)()
	if pl.remote() {
		s.superviseReplica(ctx)
		return
	}
	for failures := 1; ; failures++ {
		uptime, err := s.runOnce(ctx)
		if err == nil {
			return
		}
		if uptime >= max(pl.spec.RestartBackoffMax, healthyIntervals*pl.spec.HealthInterval) {
			failures = 1
		}
		if !s.fail(err, uptime > 0, failures) {
			return
		}
		select {
		case <-time.After(backoff(failures, pl.spec.RestartBackoffMax)):
		case <-ctx.Done():
			return
		}
		p.mu.Lock()
		p.restarts++
		p.mu.Unlock()
	}
}

// backoff doubles with each failure up to limit, less up to a half at random.
func backoff(failures int, limit time.Duration) time.Duration {
	wait := min(firstBackoff<<min(failures-1, 30), limit)
	return wait - rand.N(wait/2+1)
}

// runOnce takes one process through its life. It returns how long the process was
// ready, which is 0 only if it never was, and an error unless the host ended it.
func (s *slot) runOnce(ctx context.Context) (uptime time.Duration, err error) {
	pl, p := s.pool, s.pool.plugin
	if ctx.Err() != nil || p.host.closing.Load() {
		return 0, nil
	}
	pl.update(func() { s.launching = true })
	in, err := s.start(ctx)
	switch {
	case err != nil && ctx.Err() != nil:
		return 0, nil
	case err != nil:
		return 0, err
	}
	event := s.publish(in)
	began := time.Now()

	why := in.watch(s.ctx)
	uptime = max(time.Since(began), 1)
	s.withdraw(in, why)
	if why == endGoodbye && pl.remote() {
		return uptime, s.seeOff(in, event)
	}
	if why.failed() {
		event.Kind, event.Err = EventExited, in.collect(why)
		p.report(slog.LevelWarn, event)
		return uptime, event.Err
	}
	level := slog.LevelDebug
	if event.Kind, event.Err = EventStopped, in.stop(); event.Err != nil {
		level = slog.LevelWarn
	}
	p.report(level, event)
	pl.update(func() {
		s.instance = nil
		if event.Err != nil && why == endRetired {
			pl.stopErrors = append(pl.stopErrors, p.named(rpc.Errorf(rpc.Unavailable, "%w", event.Err)))
		}
	})
	return uptime, nil
}

// publish lets calls reach a process, and reports that before anything can follow from it.
func (s *slot) publish(in *instance) (event Event) {
	pl, p := s.pool, s.pool.plugin
	pl.update(func() {
		// Until its last process is replaced, an old program goes on adding replies.
		changed := pl.wasReady && pl.lastProgram != in.link.Program || s.tally.started > 0 && s.program != in.link.Program
		if changed || pl.wasReady && pl.remote() { // A replica may run anything.
			p.host.cache.Drop(p.name)
		}
		if changed {
			p.report(slog.LevelInfo, Event{Kind: EventReloaded})
		}
		p.mu.Lock()
		p.runs++
		in.run = p.runs
		p.mu.Unlock()
		in.serving.Store(!closed(in.goodbye))
		pl.wasReady, pl.lastProgram, s.program = true, in.link.Program, in.link.Program
		s.state, s.instance, s.launching = StateReady, in, false
		s.tally.started++
		event = Event{Kind: EventStarted, PID: in.pid(), Run: in.run}
		p.report(slog.LevelDebug, event)
	})
	return event
}

// withdraw keeps further calls from a process.
func (s *slot) withdraw(in *instance, why ending) {
	s.pool.update(func() {
		in.serving.Store(false)
		switch why {
		case endIdle:
			s.state = StateIdle
		case endRetired:
			s.state = StateStopped
		default:
			s.state, s.err = StateRestarting, rpc.Errorf(rpc.Unavailable, "it stopped serving")
		}
	})
}

// fail records a failure, and reports whether to launch again.
func (s *slot) fail(err error, started bool, failures int) (again bool) {
	pl, p := s.pool, s.pool.plugin
	failure := asFailure(err)
	again = pl.remote() || !launch.IsPermanent(err) && failures <= pl.spec.MaxRestarts
	if !again && !launch.IsPermanent(err) {
		failure.Message = fmt.Sprintf("it has failed, and max_restarts (%d) is used up: %s", max(pl.spec.MaxRestarts, 0), failure.Message)
	}
	p.mu.Lock()
	p.lastError = p.named(failure)
	p.mu.Unlock()

	unseen := false // Whoever waits for a first start is given its error, so the log need not stress it.
	pl.update(func() {
		s.state, s.instance, s.launching, s.err = StateRestarting, nil, false, failure
		if !again {
			s.state = StateFailed
		}
		if !started {
			s.tally.failed++
		}
		unseen = pl.wasReady || failures > 1
	})
	warning, alarm := slog.LevelDebug, slog.LevelDebug
	if unseen {
		warning, alarm = slog.LevelWarn, slog.LevelError
	}
	if !started {
		p.report(warning, Event{Kind: EventStartFailed, Err: failure})
	}
	if !again {
		p.report(alarm, Event{Kind: EventFailed, Err: failure})
	}
	return again
}

// asFailure returns what the calls that wait for a process are told of its failure.
// A refused contract or configuration keeps its code.
func asFailure(err error) *rpc.Error {
	failure := refusal.Errorf(rpc.Unavailable, "%w", err)
	if e, ok := errors.AsType[*rpc.Error](err); ok && launch.IsPermanent(err) {
		failure.Code, failure.Message = e.Code, e.Message
	}
	return failure
}

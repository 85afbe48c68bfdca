package supervise

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/internal/chain"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const firstBackoff = 100 * time.Millisecond

// slot is one place, which is filled with one process after another. An idle or
// failed slot has no goroutine.
type slot struct {
	launcher launch.Launcher
	group    Group           // that the launcher came from, or nil
	ctx      context.Context // ends when the slot is no longer wanted
	retire   context.CancelFunc
	goal     chain.Goal

	// The supervisor's lock guards these.
	state             State
	process           *Process   // from when it is ready until it has ended
	program           string     // of its latest process to become ready
	err               *rpc.Error // the latest failure
	vain              bool       // calls wait, and a launch has failed in a way that gives them no hope
	readyAt, failedAt int        // by the supervisor's clock
}

func (s *Supervisor) addSlot(launcher launch.Launcher, group Group) {
	sl := &slot{launcher: launcher, group: group, state: Idle, goal: chain.Goal{Name: "the start of " + s.Name}}
	sl.ctx, sl.retire = context.WithCancel(s.ctx)
	s.slots = append(s.slots, sl)
}

func (sl *slot) spare() bool { return sl.state == Idle && sl.process == nil }

// supervise launches again and again, until the slot is idle, failed or retired.
func (s *Supervisor) supervise(sl *slot) {
	for failures := 1; ; failures++ {
		uptime, err := s.run(sl)
		if err == nil {
			return
		}
		if uptime > 0 && uptime >= s.Steady {
			failures = 1
		}
		if !s.fail(sl, err, uptime > 0, failures) || !s.rest(sl, backoff(failures, s.BackoffMax)) {
			return
		}
		s.Record.Restarts.Add(1)
	}
}

// backoff doubles with each failure up to limit, less up to a half at random.
func backoff(failures int, limit time.Duration) time.Duration {
	wait := min(firstBackoff<<min(failures-1, 30), limit)
	return wait - rand.N(wait/2+1)
}

// rest waits out a backoff, and reports whether the slot is still wanted.
func (s *Supervisor) rest(sl *slot, backoff time.Duration) bool {
	over, looks := time.After(backoff), time.Tick(s.Urgent)
	for urgent := false; !urgent; {
		select {
		case <-sl.ctx.Done():
			return false
		case <-over:
			return true
		case <-looks:
		}
		s.mu.Lock()
		urgent = s.wanted
		s.mu.Unlock()
	}
	return true
}

// run takes one process through its life. It returns how long the process was
// ready, which is 0 only if it never was, and an error unless the host ended it.
func (s *Supervisor) run(sl *slot) (uptime time.Duration, err error) {
	var p *Process
	if group, ok := sl.launcher.(Group); ok {
		err = s.follow(sl, group)
	} else if sl.ctx.Err() == nil {
		p, err = s.start(sl)
	}
	if p == nil {
		if sl.ctx.Err() != nil {
			return 0, nil
		}
		return 0, err
	}
	s.publish(sl, p)
	began := time.Now()
	why := p.watch(sl.ctx)
	uptime = max(time.Since(began), 1)
	s.withdraw(sl, p, why)
	if why == endGoodbye && s.Overlap {
		s.running.Go(func() { _ = s.finish(p, why, slog.LevelInfo) })
		return uptime, fmt.Errorf("%s said goodbye", p.Name)
	}
	if err = s.finish(p, why, slog.LevelWarn); why.failed() {
		return uptime, err
	}
	s.change(func() {
		if sl.process = nil; err != nil && why == endRetired {
			s.stopErrors = append(s.stopErrors, err)
		}
	})
	return uptime, nil
}

// publish lets calls reach a process, and reports that before anything can follow from it.
func (s *Supervisor) publish(sl *slot, p *Process) {
	s.change(func() {
		// Until its last process is replaced, an old program goes on adding replies.
		last := s.Latest()
		changed := last != nil && last.Program != p.Program || sl.readyAt > 0 && sl.program != p.Program
		if changed || last != nil && s.Opaque {
			s.renew()
		}
		if changed {
			s.Report(slog.LevelInfo, Event{Kind: EventReloaded})
		}
		s.latest.Store(&Known{p.Offer, p.Program, p.Conn.PeerVersion()})
		p.run.Store(s.Record.Runs.Add(1))
		s.clock++
		sl.state, sl.process, sl.program, sl.readyAt, sl.vain = Ready, p, p.Program, s.clock, false
		s.Report(slog.LevelDebug, Event{Kind: EventStarted, PID: p.PID(), Run: p.Run()})
	})
}

// withdraw keeps further calls from a process.
func (s *Supervisor) withdraw(sl *slot, p *Process, why ending) {
	p.Shut(why.cause())
	// With no process to ask, only the disk can tell that its replies still hold.
	stale := why != endRetired && (s.Opaque || p.Program != s.Program())
	s.change(func() {
		if stale {
			s.renew()
		}
		if sl.state = Idle; why.failed() {
			sl.state, sl.err = Restarting, refusal.Errorf(rpc.Unavailable, "it stopped serving")
		}
	})
}

// finish ends a process and reports that, at the level if it was not a clean stop.
func (s *Supervisor) finish(p *Process, why ending, level slog.Level) error {
	event := Event{Kind: EventStopped, PID: p.PID(), Run: p.Run(), Err: p.end(why, s.overdue.Load())}
	if why.failed() {
		event.Kind = EventExited
	} else if event.Err == nil {
		level = slog.LevelDebug
	}
	s.Report(level, event)
	s.Pool.Dispatch() // For calls that wait for this process alone.
	return event.Err
}

// fail records a failure, and reports whether to launch again.
func (s *Supervisor) fail(sl *slot, err error, started bool, failures int) (again bool) {
	permanent, neverReady := launch.IsPermanent(err), s.Latest() == nil
	abandoned := s.Optional && neverReady
	again = s.Endless || !permanent && !abandoned && failures <= s.MaxRestarts
	// What the calls that wait are told. A refused contract or configuration keeps its code.
	failure := refusal.Errorf(rpc.Unavailable, "%w", err)
	if e, ok := errors.AsType[*rpc.Error](err); ok && permanent {
		failure.Code, failure.Message = e.Code, e.Message
	} else if !again && !permanent && !abandoned {
		failure.Message = fmt.Sprintf("it has failed, and max_restarts (%d) is used up: %s", max(s.MaxRestarts, 0), failure.Message)
	}
	s.Record.LastError.Store(failure)
	s.change(func() {
		if sl.state, sl.process, sl.err = Restarting, nil, failure; !again {
			sl.state = Failed
		}
		warning, alarm := slog.LevelWarn, slog.LevelError
		if abandoned {
			warning, alarm = slog.LevelDebug, slog.LevelWarn
			if again && failures == 1 {
				warning = slog.LevelWarn
			}
		} else if neverReady && failures == 1 { // Whoever waits for a first start is given its error.
			warning, alarm = slog.LevelDebug, slog.LevelDebug
		}
		if !started {
			s.clock++
			sl.failedAt, sl.vain = s.clock, neverReady || permanent
			s.Report(warning, Event{Kind: EventStartFailed, Err: failure})
		}
		if !again {
			s.Report(alarm, Event{Kind: EventFailed, Err: failure})
		}
	})
	return again
}

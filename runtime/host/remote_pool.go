package host

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// A replica is supervised as a process is, but for what this file says: the host
// never gives one up, and so must bound the waits of calls itself.

const (
	// urgentRedial is the longest backoff while calls wait for any replica.
	urgentRedial = 500 * time.Millisecond
	// steadyConnection is how long a connection must last to reset the backoff.
	steadyConnection = time.Second
	// shownReplicas bounds the failures that one error lists.
	shownReplicas = 3
)

// superviseReplica connects again and again, until the slot is idle or retired.
func (s *slot) superviseReplica(ctx context.Context) {
	pl, p := s.pool, s.pool.plugin
	for failures := 1; ; failures++ {
		uptime, err := s.runOnce(ctx)
		if err == nil {
			return
		}
		if uptime >= steadyConnection {
			failures = 1
		}
		s.fail(err, uptime > 0, failures)
		for left := backoff(failures, pl.spec.RestartBackoffMax); left > 0; left -= urgentRedial {
			select {
			case <-time.After(min(left, urgentRedial)):
			case <-ctx.Done():
				return
			}
			if pl.waiting.Load() > 0 {
				break
			}
		}
		p.mu.Lock()
		p.restarts++
		p.mu.Unlock()
	}
}

// seeOff lets a replica that said goodbye finish its calls, while its slot connects anew.
func (s *slot) seeOff(in *instance, event Event) error {
	s.pool.supervisors.Go(func() {
		event.Kind, event.Err = EventExited, in.collect(endGoodbye)
		s.pool.plugin.report(slog.LevelInfo, event)
	})
	return fmt.Errorf("%s said goodbye", in.name)
}

// awaitReplica waits until any replica is ready, for at most the startup timeout. It
// gives up sooner if each has just failed, and either refused the host or is not
// known ever to have worked. It needs the lock.
func (pl *pool) awaitReplica(ctx context.Context) error {
	pl.waiting.Add(1)
	defer pl.waiting.Add(-1)
	limited, cancel := context.WithTimeout(ctx, pl.spec.StartupTimeout)
	defer cancel()
	before := map[*slot]int{}
	for _, s := range pl.slots {
		before[s] = s.tally.failed
	}
	hopeful := func(s *slot) bool {
		return s.tally.failed == before[s] || pl.wasReady && s.err.Code == rpc.Unavailable
	}
	for {
		switch {
		case pl.plugin.host.closing.Load():
			return errClosed()
		case len(*pl.ready.Load()) > 0 || pl.ctx.Err() != nil:
			return nil
		case ctx.Err() != nil:
			return refusal.Errorf(rpc.CodeOf(ctx.Err()), "%w while waiting for a replica: %s", ctx.Err(), pl.replicaFailures().Message)
		case limited.Err() != nil:
			return refusal.Errorf(rpc.Unavailable, "no replica was ready within startup_timeout (%s): %s", pl.spec.StartupTimeout, pl.replicaFailures().Message)
		case !slices.ContainsFunc(pl.slots, hopeful):
			return pl.replicaFailures()
		}
		pl.wake(StateIdle)
		_ = pl.awaitChange(limited) // The cases above say it better.
	}
}

// replicaFailures lists what last became of the replicas. It needs the lock.
func (pl *pool) replicaFailures() *rpc.Error {
	code := rpc.Unavailable
	var texts []string
	for _, s := range pl.slots {
		if s.err == nil {
			texts = append(texts, s.launcher.String()+" has not answered yet")
			continue
		}
		if texts = append(texts, s.err.Message); s.err.Code != rpc.Unavailable {
			code = s.err.Code
		}
	}
	if more := len(texts) - shownReplicas; more > 0 {
		texts = append(texts[:shownReplicas], fmt.Sprintf("and %d more", more))
	}
	return refusal.Errorf(code, "%s", strings.Join(texts, "; "))
}

package host

import (
	"context"
	"time"
)

const (
	// A process is frozen when this many pings in a row go unanswered, each for a
	// health interval or minPingTimeout. One long wait would also take a host that
	// was itself suspended for a frozen plugin.
	maxMissedPings = 3
	minPingTimeout = 500 * time.Millisecond

	// idleLooks is how many times in an idle timeout a process is looked at,
	// which spares calls from reading the clock.
	idleLooks = 8
)

// ending is why a process stops serving.
type ending int

const (
	endIdle    ending = iota // it had no calls for its idle timeout
	endRetired               // the host reloads or closes
	endLost                  // it exited, or its connection ended
	endFrozen                // it answers no pings
	endGoodbye               // it is leaving of its own accord
)

func (e ending) failed() bool { return e >= endLost }

// watch returns when the process should serve no longer.
func (in *instance) watch(ctx context.Context) ending {
	spec := in.pool.spec
	var idle <-chan time.Time
	frozen := make(chan struct{})
	if spec.HealthInterval > 0 && !in.link.Debugged {
		watching, stop := context.WithCancel(ctx)
		defer stop()
		go func() {
			if in.conn.KeepAlive(watching, spec.HealthInterval, in.pingTimeout()) != nil {
				close(frozen)
			}
		}()
	}
	if spec.IdleTimeout > 0 && !in.link.Debugged {
		idle = time.Tick(max(spec.IdleTimeout/idleLooks, time.Millisecond))
	}
	busyAt := time.Now()
	for {
		select {
		case <-ctx.Done():
			return endRetired
		case <-in.conn.Done():
			return endLost
		case <-in.exited():
			return endLost
		case <-in.goodbye:
			return endGoodbye
		case <-frozen:
			return endFrozen
		case <-idle:
			if in.calls.Load() > 0 || in.touched.Swap(false) || in.kept.Load() {
				busyAt = time.Now()
			} else if time.Since(busyAt) >= spec.IdleTimeout {
				return endIdle
			}
		}
	}
}

func (in *instance) pingTimeout() time.Duration {
	return max(in.pool.spec.HealthInterval, minPingTimeout)
}

// exited returns nil, which is never ready, if the host did not start the process.
func (in *instance) exited() <-chan struct{} {
	if in.link.Process == nil {
		return nil
	}
	return in.link.Process.Done()
}

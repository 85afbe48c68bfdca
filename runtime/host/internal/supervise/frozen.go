package supervise

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/internal/conn"
)

// A process is at work if it gets one part in busyShare of a core. Threads that only wait for a lock use less.
const busyShare = 50

// awaitFrozen says how the process came to be taken for frozen, or returns "" when ctx or the connection ends.
func (p *Process) awaitFrozen(ctx context.Context) string {
	for errors.Is(p.Conn.KeepAlive(ctx, p.policy.HealthInterval, p.pingTimeout()), conn.ErrSilent) {
		if verdict := p.bearWithWork(ctx); verdict != "" {
			return verdict
		}
	}
	return ""
}

// bearWithWork goes on waiting for a silent process that said it cannot answer while it computes, as one
// that holds Python's interpreter lock cannot. Where its use of the CPU is unknown, its word is taken.
func (p *Process) bearWithWork(ctx context.Context) (verdict string) {
	wait := p.pingTimeout()
	limit := time.Duration(min(p.Conn.PeerHello().MaxBlockMillis, math.MaxInt64/int64(2*time.Millisecond))) * time.Millisecond
	silent := missedPings * wait // Waits are counted, and not timed, so that a pause of the host's costs one at most.
	for idle := 0; limit > 0 && idle < 2; silent += wait {
		if silent >= limit {
			return fmt.Sprintf("answered no health check for %s and was given up; for longer work, raise max_block in the plugin's call of main", silent)
		}
		before, _ := launch.CPUTime(p.link.Process)
		waiting, cancel := context.WithTimeout(ctx, wait)
		err := p.Conn.Ping(waiting)
		cancel()
		if err == nil || ctx.Err() != nil || p.Conn.Err() != nil {
			return ""
		}
		if after, known := launch.CPUTime(p.link.Process); known && (after-before).Abs() < wait/busyShare {
			idle++
		} else {
			idle = 0
		}
	}
	return fmt.Sprintf("answered no health check for %s and was given up; if it was only busy, raise health_interval", silent)
}

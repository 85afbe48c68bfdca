package supervise

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/host/internal/pool"
	"github.com/pluginart/pluginart/runtime/internal/tenant"
)

const (
	// A process is frozen when it shows no life for missedPings waits, each of a health interval or minPingTimeout.
	missedPings    = 3
	minPingTimeout = 500 * time.Millisecond

	// idleLooks is how many times in an idle timeout a process is looked at,
	// which spares calls from reading the clock. A pause of the host costs it one look.
	idleLooks = 8
)

// Process is one process of a plugin, or one connection to a replica.
type Process struct {
	*pool.Member
	// Name is that of the program or address.
	Name string

	policy *Policy
	link   *launch.Link
	frozen string // how it came to be taken for that
	run    atomic.Uint64
	kept   atomic.Bool // it asked not to be stopped when idle
}

// Run returns its number among the plugin's processes, or 0 until it is ready.
func (p *Process) Run() uint64 { return p.run.Load() }

// PID returns 0 if the host did not start the process.
func (p *Process) PID() int {
	if p.link.Process == nil {
		return 0
	}
	return p.link.Process.PID()
}

// ending is why a process stops serving.
type ending int

const (
	endIdle    ending = iota // it had no calls for its idle timeout, or for its server's
	endRetired               // the host reloads or closes
	endLost                  // it exited, or its connection ended
	endFrozen                // it shows no life
	endGoodbye               // it is leaving of its own accord
)

func (e ending) failed() bool { return e >= endLost }

func (e ending) cause() error {
	if e == endIdle {
		return tenant.ErrIdle
	}
	return nil
}

// watch returns when the process should serve no longer.
func (p *Process) watch(retired context.Context) ending {
	ctx, cancel := context.WithCancel(retired)
	defer cancel()
	frozen := make(chan string, 1)
	if p.policy.HealthInterval > 0 && !p.link.Debugged {
		go func() {
			if verdict := p.awaitFrozen(ctx); verdict != "" {
				frozen <- verdict
			}
		}()
	}
	look := max(p.policy.IdleTimeout/idleLooks, time.Millisecond)
	for unused := time.Duration(0); ; {
		var idle <-chan time.Time
		if p.policy.IdleTimeout > 0 && !p.link.Debugged {
			idle = time.After(look)
		}
		select {
		case <-ctx.Done():
			return endRetired
		case p.frozen = <-frozen:
			return endFrozen
		case <-idle:
			if p.Used() || p.kept.Load() {
				unused = 0
			} else if unused += look; unused >= p.policy.IdleTimeout {
				return endIdle
			}
			continue
		case <-p.Conn.Done():
		case <-p.exited():
		case <-p.Conn.Leaving():
		}
		switch {
		case !closed(p.Conn.Leaving()):
			return endLost
		case p.Address != "" && p.Conn.LeavingReason() == tenant.ErrIdle.Error():
			return endIdle
		}
		return endGoodbye
	}
}

func (p *Process) pingTimeout() time.Duration { return max(p.policy.HealthInterval, minPingTimeout) }

// exited returns nil, which is never ready, if the host did not start the process.
func (p *Process) exited() <-chan struct{} {
	if p.link.Process == nil {
		return nil
	}
	return p.link.Process.Done()
}

func (p *Process) title() string {
	if p.link.Process == nil {
		return p.Name
	}
	return fmt.Sprintf("%s (pid %d)", p.Name, p.PID())
}

// stderr returns the last of what an ended process printed, to append to a message.
func (p *Process) stderr() string {
	if !closed(p.exited()) || len(p.link.Process.Exit().Stderr) == 0 {
		return ""
	}
	return "; its standard error ends with:\n\t" + strings.Join(p.link.Process.Exit().Stderr, "\n\t")
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

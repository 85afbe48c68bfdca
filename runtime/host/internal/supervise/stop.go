package supervise

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/awake"
)

const (
	// exitGrace is how long a process may outlast its connection, and lastWords
	// how long a connection may outlast its process.
	exitGrace = 2 * time.Second
	lastWords = 250 * time.Millisecond
	// reapTimeout bounds the wait for a killed process that the system does not let go.
	reapTimeout = 5 * time.Second
)

// end is the one shutdown: it gives the process the time that its ending deserves, kills
// what is left, and tells the calls that were cut off. It returns nil for a clean stop.
func (p *Process) end(why ending, overdue bool) error {
	var what string
	switch why {
	case endFrozen:
		what = p.frozen
	case endLost:
		what = p.describeLoss()
	case endGoodbye:
		p.drain(false)
		what = "stopped of its own accord"
	default:
		if overdue && p.Calls() > 0 || !p.drain(true) {
			what = fmt.Sprintf("did not stop within shutdown_timeout (%s) and was cut off", p.policy.ShutdownTimeout)
		}
	}
	p.destroy()
	if what == "" && closed(p.exited()) && !p.link.Process.Exit().Success {
		what = fmt.Sprintf("ended (%s) while it was stopping", p.link.Process.Exit().Status)
	}
	if what == "" {
		p.End(fmt.Errorf("%s was stopped", p.title()))
		return nil
	}
	err := fmt.Errorf("%s %s%s", p.title(), what, p.stderr())
	p.End(err)
	return err
}

// drain reports whether the process finished its calls and left within the shutdown timeout.
func (p *Process) drain(dismiss bool) bool {
	ctx, cancel := awake.WithTimeout(context.Background(), p.policy.ShutdownTimeout)
	defer cancel()
	if dismiss {
		select { // A call that has its seat, but is not sent yet, must not meet a goodbye.
		case <-p.Quiet.Done():
		case <-p.Conn.Done():
		case <-p.exited():
		case <-ctx.Done():
			return false
		}
		if p.link.Borrowed {
			return true
		}
		p.Conn.Goodbye("the host is stopping this process")
	}
	left := p.exited()
	if left == nil {
		left = p.Conn.Done()
	}
	select {
	case <-left:
		awake.Wait(p.Conn.Done(), lastWords) // Replies may still be on their way.
		return true
	case <-ctx.Done():
		return false
	}
}

func (p *Process) describeLoss() string {
	awake.Wait(p.Conn.Done(), lastWords)
	if !p.awaitExit() {
		return fmt.Sprintf("lost its connection (%v)", p.Conn.Err())
	}
	status := p.link.Process.Exit().Status
	if err := p.Conn.Err(); errors.Is(err, wire.ErrProtocol) {
		return fmt.Sprintf("lost its connection (%v) and ended (%s)", err, status)
	}
	return fmt.Sprintf("ended (%s)", status)
}

// awaitExit gives a process whose connection has ended a moment to follow, since
// its own exit status says more than a kill would.
func (p *Process) awaitExit() bool {
	return p.link.Process != nil && awake.Wait(p.exited(), min(exitGrace+p.link.ExitDelay, p.policy.ShutdownTimeout))
}

// destroy frees all that the process holds.
func (p *Process) destroy() {
	if process := p.link.Process; process != nil {
		process.Kill()
		awake.Wait(process.Done(), reapTimeout+p.link.ExitDelay)
	}
	if p.Conn != nil { // A failed handshake has closed the link.
		_ = p.Conn.Close()
	}
	if stray, ok := p.link.Stray.(interface{ Flush() }); ok {
		stray.Flush()
	}
}

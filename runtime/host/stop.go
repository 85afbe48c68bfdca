package host

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
)

const (
	// exitGrace is how long a process may outlast its connection, and lastWords
	// how long a connection may outlast its process.
	exitGrace = 2 * time.Second
	lastWords = 250 * time.Millisecond
	// reapTimeout bounds the wait for a killed process that the system does not let go.
	reapTimeout = 5 * time.Second
)

// collect clears up after a process that failed, and says what happened to it.
func (in *instance) collect(why ending) error {
	var what string
	switch why {
	case endFrozen:
		what = fmt.Sprintf("answered no health check for %s and was given up", maxMissedPings*in.pingTimeout())
	case endGoodbye:
		ctx, cancel := context.WithTimeout(context.Background(), in.pool.spec.ShutdownTimeout)
		defer cancel()
		in.awaitClosed(ctx)
		what = "stopped of its own accord"
	default:
		what = in.describeLoss()
	}
	in.destroy()
	return in.end(fmt.Errorf("%s %s%s", in.title(), what, in.stderr()))
}

func (in *instance) describeLoss() string {
	select { // Replies may still be on their way.
	case <-in.conn.Done():
	case <-time.After(lastWords):
	}
	if !in.awaitExit() {
		return fmt.Sprintf("lost its connection (%v)", in.conn.Err())
	}
	exit := in.link.Process.Exit()
	if err := in.conn.Err(); errors.Is(err, wire.ErrProtocol) {
		return fmt.Sprintf("lost its connection (%v) and ended (%s)", err, exit.Status)
	}
	return fmt.Sprintf("ended (%s)", exit.Status)
}

// stop lets the process finish its calls and exit, and kills it if that takes too long.
func (in *instance) stop() (err error) {
	timeout := in.pool.spec.ShutdownTimeout
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	// A call that was given this process, but is not sent yet, must not meet a goodbye.
	for in.calls.Load() > 0 && ctx.Err() == nil {
		select {
		case <-in.quiet:
		case <-ctx.Done():
		case <-in.exited():
			cancel()
		}
	}
	if !in.link.Borrowed {
		in.conn.Goodbye("the host is stopping this process")
		in.awaitClosed(ctx)
	}
	late := errors.Is(ctx.Err(), context.DeadlineExceeded)
	in.destroy()
	switch {
	case late:
		err = fmt.Errorf("%s did not stop within shutdown_timeout (%s) and was cut off%s", in.title(), timeout, in.stderr())
	case closed(in.exited()) && !in.link.Process.Exit().Success:
		err = fmt.Errorf("%s ended (%s) while it was stopping%s", in.title(), in.link.Process.Exit().Status, in.stderr())
	default:
		_ = in.end(fmt.Errorf("%s was stopped", in.title()))
		return nil
	}
	return in.end(err)
}

// awaitClosed waits for the process to exit or, if it is not the host's, to hang up.
func (in *instance) awaitClosed(ctx context.Context) {
	done := in.exited()
	if done == nil {
		done = in.conn.Done()
	}
	select {
	case <-done:
	case <-ctx.Done():
		return
	}
	select {
	case <-in.conn.Done():
	case <-time.After(lastWords):
	}
}

// awaitExit gives a process whose connection has ended a moment to follow, since
// its own exit status says more than a kill would.
func (in *instance) awaitExit() bool {
	if in.link.Process == nil {
		return false
	}
	select {
	case <-in.exited():
		return true
	case <-time.After(min(exitGrace+in.link.ExitDelay, in.pool.spec.ShutdownTimeout)):
		return false
	}
}

// destroy frees all that the instance holds.
func (in *instance) destroy() {
	if process := in.link.Process; process != nil {
		process.Kill()
		select {
		case <-process.Done():
		case <-time.After(reapTimeout + in.link.ExitDelay):
		}
	}
	if in.conn != nil { // A failed handshake has closed the link.
		_ = in.conn.Close()
	}
	if stray, ok := in.link.Stray.(interface{ Flush() }); ok {
		stray.Flush()
	}
}

// end tells the calls that were cut off why, and returns that.
func (in *instance) end(cause error) error {
	in.cause = cause
	close(in.ended)
	return cause
}

func (in *instance) title() string {
	if in.link.Process == nil {
		return in.name
	}
	return fmt.Sprintf("%s (pid %d)", in.name, in.pid())
}

// stderr returns the last of what an ended process printed, to append to a message.
func (in *instance) stderr() string {
	if !closed(in.exited()) || len(in.link.Process.Exit().Stderr) == 0 {
		return ""
	}
	return "; its standard error ends with:\n\t" + strings.Join(in.link.Process.Exit().Stderr, "\n\t")
}

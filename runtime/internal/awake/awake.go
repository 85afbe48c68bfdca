// Package awake has the timeouts that blame a peer. They leave out the time in
// which this process was itself paused, by Ctrl-Z or at a breakpoint.
package awake

import (
	"context"
	"errors"
	"time"
)

// Time passes in steps. One that ends more than a step late held a pause, and does not count.
const step = 100 * time.Millisecond

var errExpired = errors.New("the time is up")

// WithTimeout is [context.WithTimeout] for time in which this process runs. The
// context has no deadline, since nobody can know it in advance.
func WithTimeout(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		for left := timeout; left > 0 && ctx.Err() == nil; {
			began, wait := time.Now(), min(left, step)
			select {
			case <-ctx.Done():
			case <-time.After(wait):
			}
			if took := time.Since(began); took <= wait+step {
				left -= took
			}
		}
		cancel(errExpired)
	}()
	return timed{ctx}, func() { cancel(nil) }
}

type timed struct{ context.Context }

func (t timed) Err() error {
	if err := t.Context.Err(); !errors.Is(context.Cause(t.Context), errExpired) || err == nil {
		return err
	}
	return context.DeadlineExceeded
}

// Wait reports whether done is closed within the timeout.
func Wait(done <-chan struct{}, timeout time.Duration) bool {
	ctx, cancel := WithTimeout(context.Background(), timeout)
	defer cancel()
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}

package awake

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestATimeoutPassesOnTimeAndACancelIsNoTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		ctx, cancel := WithTimeout(t.Context(), 1234*time.Millisecond)
		defer cancel()
		if <-ctx.Done(); time.Since(began) != 1234*time.Millisecond || !errors.Is(ctx.Err(), context.DeadlineExceeded) {
			t.Errorf("after %s: %v", time.Since(began), ctx.Err())
		}
		ctx, cancel = WithTimeout(t.Context(), time.Hour)
		if cancel(); !errors.Is(ctx.Err(), context.Canceled) {
			t.Errorf("got %v", ctx.Err())
		}
	})
}

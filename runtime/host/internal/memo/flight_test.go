package memo

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestAReplyAnswersTheCallersOfAHungRunAfterAFailedOne(t *testing.T) {
	run(t, 1<<20, func(t *testing.T, r *rig) {
		r.handle = func(ctx context.Context, _ string) (string, error) {
			switch r.runs.Load() {
			case 1:
				<-ctx.Done()
				return "", ctx.Err()
			case 2:
				return "", errors.New("not now")
			}
			return "good", nil
		}
		ask := func(patience time.Duration) string {
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			reply, _ := r.ask(ctx, "a")
			return reply
		}
		first := make(chan string)
		go func() { first <- ask(time.Hour) }()
		for range 3 {
			synctest.Wait()
			ask(time.Second)
		}
		if reply := <-first; reply != "good" {
			t.Errorf("the first caller got %q", reply)
		}
	})
}

func TestEqualRequestsRunOnceAcrossAChangeOfThePlugin(t *testing.T) {
	run(t, 1<<20, func(t *testing.T, r *rig) {
		r.handle = func(context.Context, string) (string, error) {
			time.Sleep(time.Second)
			return "", nil
		}
		var callers sync.WaitGroup
		for range 20 {
			callers.Go(func() { _, _ = r.ask(t.Context(), "a") })
		}
		synctest.Wait()
		r.ends["p"]()
		if callers.Wait(); r.runs.Load() != 1 {
			t.Errorf("it ran %d times", r.runs.Load())
		}
	})
}

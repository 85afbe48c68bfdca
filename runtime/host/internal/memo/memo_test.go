package memo

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pluginart/pluginart/runtime/host/internal/chain"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/internal/tenant"
	"github.com/pluginart/pluginart/runtime/rpc"
)

var method = &rpc.Method{Service: &rpc.ServiceInfo{Name: "S"}, Name: "M"}

// rig is a cache before a handler. Tests run in a bubble, where a deadlock or a
// leaked goroutine fails them and time passes only when all are blocked.
type rig struct {
	*Cache
	handle func(ctx context.Context, request string) (string, error)
	runs   atomic.Int32
}

func run(t *testing.T, maxBytes int64, test func(*testing.T, *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{Cache: New(maxBytes), handle: func(_ context.Context, request string) (string, error) { return request, nil }}
		test(t, r)
		r.Close()
		for plugin, slot := range r.slots {
			if len(slot.awaits) > 0 {
				t.Errorf("%s still waits", plugin)
			}
		}
		if len(r.flights)+len(r.all) > 0 {
			t.Error("flights are left")
		}
	})
}

func (r *rig) ask(ctx context.Context, request string, changes ...func(*rpc.Call)) (reply string, err error) {
	call := &rpc.Call{Plugin: "p", Method: method, Request: []byte(request), Reply: func(b []byte) error { reply = string(b); return nil }}
	for _, change := range changes {
		change(call)
	}
	if ctx, err = chain.Enter(ctx, call); err != nil {
		return "", err
	}
	defer clear(call.Request)
	err = r.Invoke(ctx, call, rpc.ConnFunc(func(ctx context.Context, call *rpc.Call) error {
		r.runs.Add(1)
		text, err := r.handle(ctx, string(call.Request))
		if err != nil {
			return err
		}
		borrowed := []byte(text)
		defer clear(borrowed)
		return call.Reply(borrowed)
	}))
	return reply, err
}

func (r *rig) want(ctx context.Context, t *testing.T, request, want string, changes ...func(*rpc.Call)) {
	t.Helper()
	if got, err := r.ask(ctx, request, changes...); got != want || err != nil {
		t.Errorf("%.20s: got %.20q, %v; want %.20q", request, got, err, want)
	}
}

func (r *rig) wantRuns(t *testing.T, want int32) {
	t.Helper()
	if got := r.runs.Load(); got != want {
		t.Errorf("the handler ran %d times, want %d", got, want)
	}
}

func slowly(ctx context.Context, request string) (string, error) {
	select {
	case <-time.After(time.Minute):
		return request, nil
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

func TestEachPartOfTheKeyKeepsRepliesApart(t *testing.T) {
	run(t, 1<<20, func(t *testing.T, r *rig) {
		ctx, other := t.Context(), tenant.With(t.Context(), tenant.New())
		for range 2 {
			r.want(ctx, t, "x", "x")
			r.want(ctx, t, "y", "y")
			r.want(other, t, "x", "x")
			r.want(ctx, t, "x", "x", func(c *rpc.Call) { c.Plugin = "q" })
			r.want(ctx, t, "x", "x", func(c *rpc.Call) { c.Config = rpc.NewConfig([]byte("c")) })
			r.want(ctx, t, "x", "x", func(c *rpc.Call) { c.Method = &rpc.Method{Service: method.Service, Name: "N"} })
			r.want(ctx, t, "x", "x", func(c *rpc.Call) { c.Method = &rpc.Method{Service: &rpc.ServiceInfo{Name: "T"}, Name: "M"} })
			r.wantRuns(t, 7)
		}
	})
}

func TestEqualRequestsRunOnceThoughTheFirstCallerLeaves(t *testing.T) {
	run(t, 0, func(t *testing.T, r *rig) {
		r.handle = slowly
		var callers sync.WaitGroup
		callers.Go(func() {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			if _, err := r.ask(ctx, "x"); rpc.CodeOf(err) != rpc.DeadlineExceeded {
				t.Errorf("got %v", err)
			}
		})
		synctest.Wait()
		for range 20 {
			callers.Go(func() { r.want(t.Context(), t, "x", "x") })
		}
		callers.Wait()
		r.wantRuns(t, 1)
	})
}

func TestRunIsCancelledWhenAllHaveLeft(t *testing.T) {
	run(t, 1<<20, func(t *testing.T, r *rig) {
		start, ended := time.Now(), make(chan time.Duration)
		r.handle = func(ctx context.Context, request string) (string, error) {
			defer func() { ended <- time.Since(start) }()
			return slowly(ctx, request)
		}
		for _, patience := range []time.Duration{time.Second, 2 * time.Second} {
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			go func() { _, _ = r.ask(ctx, "x") }()
		}
		if got := <-ended; got != 2*time.Second {
			t.Errorf("the run ended after %v", got)
		}
	})
}

func TestRunThatDiesWithItsFirstCallerIsRepeatedForTheOthers(t *testing.T) {
	run(t, 1<<20, func(t *testing.T, r *rig) {
		leader, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		r.handle = func(_ context.Context, request string) (string, error) {
			if r.runs.Load() == 1 {
				<-leader.Done()
				return "", errors.New("the parent call has ended")
			}
			return request, nil
		}
		go func() { _, _ = r.ask(leader, "x") }()
		synctest.Wait()
		r.want(t.Context(), t, "x", "x")
	})
}

func TestFailuresAreSharedButNotKept(t *testing.T) {
	for want, fail := range map[string]func() error{
		"not_found: gone": func() error { return rpc.Errorf(rpc.NotFound, "gone") },
		"panic: boom":     func() error { panic("boom") },
		"panic: <nil>":    func() error { runtime.Goexit(); return nil },
	} {
		run(t, 1<<20, func(t *testing.T, r *rig) {
			r.handle = func(context.Context, string) (string, error) { time.Sleep(time.Second); return "", fail() }
			for round := range int32(2) {
				var callers sync.WaitGroup
				for range 3 {
					callers.Go(func() {
						if _, err := r.ask(t.Context(), "x"); err == nil || !strings.Contains(err.Error(), want) {
							t.Errorf("got %v, want %s", err, want)
						}
					})
				}
				callers.Wait()
				r.wantRuns(t, round+1)
			}
		})
	}
}

func TestConcernsAreReplayed(t *testing.T) {
	run(t, 1<<20, func(t *testing.T, r *rig) {
		r.handle = func(ctx context.Context, _ string) (string, error) {
			scope.AddConcerns(ctx, scope.CollectKey, "one", "two")
			return "", nil
		}
		for range 2 {
			ctx, concerns := rpc.CollectConcerns(t.Context())
			if r.want(ctx, t, "x", ""); !slices.Equal(concerns(), []string{"one", "two"}) {
				t.Errorf("got %q", concerns())
			}
		}
		r.wantRuns(t, 1)
	})
}

func TestSizeIsBoundedAndTheLeastRecentGoesFirst(t *testing.T) {
	run(t, 5000, func(t *testing.T, r *rig) {
		for _, step := range []struct {
			letter     string
			size, runs int32
		}{{"a", 1000, 1}, {"b", 1000, 2}, {"a", 1000, 2}, {"c", 1000, 3}, {"z", 3000, 4}, {"z", 3000, 5}, {"a", 1000, 5}, {"b", 1000, 6}} {
			request := strings.Repeat(step.letter, int(step.size))
			r.want(t.Context(), t, request, request)
			r.wantRuns(t, step.runs)
		}
	})
}

func TestDropForgetsOnePluginAndItsRunsInFlight(t *testing.T) {
	run(t, 1<<20, func(t *testing.T, r *rig) {
		r.handle = slowly
		toQ := func(c *rpc.Call) { c.Plugin = "q" }
		r.want(t.Context(), t, "kept", "kept")
		r.want(t.Context(), t, "kept", "kept", toQ)
		time.AfterFunc(time.Second, func() { r.Drop("p") })
		r.want(t.Context(), t, "flying", "flying")
		r.want(t.Context(), t, "kept", "kept", toQ)
		r.wantRuns(t, 3)
		r.want(t.Context(), t, "kept", "kept")
		r.want(t.Context(), t, "flying", "flying")
		r.wantRuns(t, 5)
	})
}

func TestTreesThatWaitOnEachOtherGetACycleError(t *testing.T) {
	for _, size := range []int{2, 5} {
		run(t, 1<<20, func(t *testing.T, r *rig) {
			r.handle = func(ctx context.Context, request string) (string, error) {
				time.Sleep(time.Second)
				n, _ := strconv.Atoi(request)
				return r.ask(ctx, strconv.Itoa((n+1)%size))
			}
			var callers sync.WaitGroup
			for n := range size {
				callers.Go(func() {
					if _, err := r.ask(t.Context(), strconv.Itoa(n)); rpc.CodeOf(err) != rpc.Cycle || !strings.Contains(err.Error(), "p S/M -> p S/M") {
						t.Errorf("got %v", err)
					}
				})
			}
			callers.Wait()
		})
	}
}

func TestHandlerNeverWaitsOnARunThatIsQueuedBehindIt(t *testing.T) {
	const top = 30
	run(t, 1<<20, func(t *testing.T, r *rig) {
		type nested struct{}
		slot := make(chan struct{}, 1)
		r.handle = func(ctx context.Context, request string) (string, error) {
			if ctx.Value(nested{}) == nil {
				slot <- struct{}{}
				defer func() { <-slot }()
				time.Sleep(time.Second)
			}
			n, _ := strconv.Atoi(request)
			sum := 0
			for k := max(n-2, 0); k < n; k++ {
				reply, err := r.ask(context.WithValue(ctx, nested{}, true), strconv.Itoa(k))
				if err != nil {
					return "", err
				}
				part, _ := strconv.Atoi(reply)
				sum += part
			}
			return fmt.Sprint(max(sum, 1)), nil
		}
		var callers sync.WaitGroup
		callers.Go(func() { r.want(t.Context(), t, strconv.Itoa(top), "1346269") })
		synctest.Wait()
		for n := range top {
			callers.Go(func() {
				if _, err := r.ask(t.Context(), strconv.Itoa(n)); err != nil {
					t.Error(err)
				}
			})
		}
		callers.Wait()
		r.wantRuns(t, 2*top+1)
	})
}

func TestCloseEndsRunsAndLaterCalls(t *testing.T) {
	run(t, 1<<20, func(t *testing.T, r *rig) {
		r.handle = slowly
		time.AfterFunc(time.Second, r.Close)
		for range 2 {
			if _, err := r.ask(t.Context(), "x"); rpc.CodeOf(err) != rpc.Unavailable {
				t.Errorf("got %v", err)
			}
		}
	})
}

func BenchmarkHit(b *testing.B) {
	c := New(1 << 20)
	call := &rpc.Call{Plugin: "p", Method: method, Request: make([]byte, 64), Reply: func([]byte) error { return nil }}
	next := rpc.ConnFunc(func(_ context.Context, call *rpc.Call) error { return call.Reply(call.Request) })
	for b.Loop() {
		_ = c.Invoke(context.Background(), call, next)
	}
}

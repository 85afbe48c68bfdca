package memo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pluginart/pluginart/runtime/internal/chain"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

var method = &rpc.Method{Service: &rpc.ServiceInfo{Name: "S"}, Name: "M"}

// rig is a cache before a handler. Tests run in a bubble, where a deadlock or a
// leaked goroutine fails them and time passes only when all are blocked.
type rig struct {
	*Cache
	generations map[string]context.Context // by plugin
	ends        map[string]context.CancelFunc
	wary        bool
	handle      func(ctx context.Context, request string) (string, error)
	runs        atomic.Int32
}

type (
	tenantKey struct{}
	hurryKey  struct{}
)

func run(t *testing.T, maxBytes int64, test func(*testing.T, *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{Cache: New(maxBytes), generations: map[string]context.Context{}, ends: map[string]context.CancelFunc{}}
		r.handle = func(_ context.Context, request string) (string, error) { return request, nil }
		r.renew("p", "q", "peer")
		test(t, r)
		r.renew("p", "q")
		synctest.Wait()
		if left := len(r.flights) + len(r.entries); left > 0 || r.bytes != 0 {
			t.Errorf("%d flights and replies are left, with %d bytes", left, r.bytes)
		}
	})
}

func (r *rig) renew(plugins ...string) {
	synctest.Wait() // Runs read the maps.
	for _, plugin := range plugins {
		if end := r.ends[plugin]; end != nil {
			end()
		}
		r.generations[plugin], r.ends[plugin] = context.WithCancel(context.Background())
	}
}

func (r *rig) ask(ctx context.Context, request string, changes ...func(*rpc.Call)) (reply string, err error) {
	call := &rpc.Call{Plugin: "p", Method: method, Request: []byte(request), Reply: func(b []byte) error { reply = string(b); return nil }}
	for _, change := range changes {
		change(call)
	}
	nested := ctx.Value(hurryKey{}) != nil
	link, err := chain.Enter(ctx, call, nested)
	if err != nil {
		return "", err
	}
	defer link.End()
	defer clear(call.Request)
	tenant, _ := ctx.Value(tenantKey{}).(context.Context)
	err = r.Invoke(link, call, Request{
		Plugin: r.generations[call.Plugin], Tenant: cmp.Or(tenant, context.Background()), Nested: nested, Wary: r.wary,
		Peers: func() []context.Context { return []context.Context{r.generations["peer"]} },
		Run: func(ctx context.Context, call *rpc.Call, hurry <-chan struct{}) error {
			r.runs.Add(1)
			text, err := r.handle(context.WithValue(ctx, hurryKey{}, hurry), string(call.Request))
			if err != nil {
				return err
			}
			borrowed := []byte(text)
			defer clear(borrowed)
			return call.Reply(borrowed)
		},
	})
	return reply, err
}

func toQ(c *rpc.Call) { c.Plugin = "q" }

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
		ctx, other := t.Context(), context.WithValue(t.Context(), tenantKey{}, t.Context())
		for range 2 {
			r.want(ctx, t, "x", "x")
			r.want(ctx, t, "y", "y")
			r.want(other, t, "x", "x")
			r.want(ctx, t, "x", "x", toQ)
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
	run(t, 1<<20, func(t *testing.T, r *rig) {
		r.handle = func(context.Context, string) (string, error) {
			time.Sleep(time.Second)
			return "", rpc.Errorf(rpc.NotFound, "gone")
		}
		for round := range int32(2) {
			var callers sync.WaitGroup
			for range 3 {
				callers.Go(func() {
					if _, err := r.ask(t.Context(), "x"); rpc.CodeOf(err) != rpc.NotFound {
						t.Errorf("got %v", err)
					}
				})
			}
			callers.Wait()
			r.wantRuns(t, round+1)
		}
	})
}

func TestARunThatACallerGaveUpOnTakesNoMoreAndTheNextReplyFreesItsWaiters(t *testing.T) {
	run(t, 1<<20, func(t *testing.T, r *rig) {
		r.handle = func(ctx context.Context, request string) (string, error) {
			if r.runs.Load() == 1 {
				<-ctx.Done()
				return "", ctx.Err()
			}
			return request, nil
		}
		var patient sync.WaitGroup
		patient.Go(func() { r.want(t.Context(), t, "x", "x") })
		synctest.Wait()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := r.ask(ctx, "x"); rpc.CodeOf(err) != rpc.DeadlineExceeded {
			t.Errorf("got %v", err)
		}
		r.want(t.Context(), t, "x", "x")
		patient.Wait()
		r.wantRuns(t, 2)
	})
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

func TestAReplyEndsWithAnyGenerationThatItDependsOn(t *testing.T) {
	run(t, 1<<20, func(t *testing.T, r *rig) {
		r.handle = func(ctx context.Context, request string) (string, error) {
			if inner, ok := strings.CutPrefix(request, "ask "); ok {
				return r.ask(ctx, inner, toQ)
			}
			return request, nil
		}
		r.want(t.Context(), t, "x", "x", toQ) // So the dependency comes with a hit.
		for _, step := range []struct {
			renewed string
			runs    int32
		}{{"", 3}, {"", 3}, {"q", 5}, {"p", 7}, {"peer", 10}} {
			r.renew(step.renewed)
			r.want(t.Context(), t, "ask x", "x")
			r.want(t.Context(), t, "alone", "alone")
			r.wantRuns(t, step.runs)
		}
	})
}

func TestARunFromBeforeAChangeIsNeitherJoinedNorKept(t *testing.T) {
	run(t, 1<<20, func(t *testing.T, r *rig) {
		r.handle = func(ctx context.Context, _ string) (string, error) {
			return slowly(ctx, fmt.Sprint("run ", r.runs.Load()))
		}
		var first sync.WaitGroup
		first.Go(func() { r.want(t.Context(), t, "x", "run 1") })
		time.Sleep(time.Second)
		r.renew("peer")
		r.want(t.Context(), t, "x", "run 2")
		r.want(t.Context(), t, "x", "run 2")
		first.Wait()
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
	t.Run("in the host's queue", func(t *testing.T) { testQueuedRuns(t, false, 1) })
	t.Run("in one out of sight", func(t *testing.T) { testQueuedRuns(t, true, 2) })
}

func testQueuedRuns(t *testing.T, wary bool, runsEach int32) {
	const top = 30
	run(t, 1<<20, func(t *testing.T, r *rig) {
		type nested struct{}
		slot := make(chan struct{}, 1)
		r.wary = wary
		r.handle = func(ctx context.Context, request string) (string, error) {
			if ctx.Value(nested{}) == nil {
				hurry, _ := ctx.Value(hurryKey{}).(<-chan struct{})
				if wary {
					hurry = nil
				}
				select {
				case slot <- struct{}{}:
					defer func() { <-slot }()
					time.Sleep(time.Second)
				case <-hurry:
				case <-ctx.Done():
					return "", ctx.Err()
				}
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
		time.Sleep(time.Minute) // For runs that were given up.
		r.wantRuns(t, runsEach*top+1)
	})
}

func BenchmarkHit(b *testing.B) {
	c := New(1 << 20)
	call := &rpc.Call{Plugin: "p", Method: method, Request: make([]byte, 64), Reply: func([]byte) error { return nil }}
	r := Request{
		Plugin: b.Context(), Tenant: b.Context(), Peers: func() []context.Context { return nil },
		Run: func(_ context.Context, call *rpc.Call, _ <-chan struct{}) error { return call.Reply(call.Request) },
	}
	for b.Loop() {
		_ = c.Invoke(context.Background(), call, r)
	}
}

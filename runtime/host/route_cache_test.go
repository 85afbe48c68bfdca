package host_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func (r *rig) memo(conn rpc.Conn, command string) string {
	return textOf(testapi.NewTestClient(conn).Memo(r.ctx, &msg{Text: command}))
}

func TestTheHostAndPluginsShareCachedReplies(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		q := r.askers("q").host.Plugin("q")
		french := rpc.WithConfig(q, &testapi.Config{Greeting: "Salut"})
		equal(t, "the first run", r.memo(q, "count"), "1")
		equal(t, "for the host", r.memo(q, "count"), "1")
		equal(t, "for a plugin", r.do("memo q count").Text, "1")
		equal(t, "another request", r.memo(q, "count again"), "2")
		equal(t, "another configuration", r.memo(french, "count"), "3")
		equal(t, "that configuration, for a plugin", r.do("memo-in-french q count").Text, "3")
		equal(t, "a method that is not cached", r.do("ask q count").Text, "4")
		equal(t, "another plugin", r.memo(r.plugin, "count again"), "1")
	})
}

func TestRecursionThroughTheCacheRunsEachRequestOnce(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.askers()
		together(8, func(int) {
			res, err := r.client.Memo(r.ctx, &msg{Text: "fib p", N: 60})
			if err != nil || res.N != 1548008755920 {
				t.Errorf("got %v, %v", res, err)
			}
		})
		equal(t, "61 runs and this one", r.do("count").Text, "62")
	})
}

func TestEqualRequestsRunOnceThoughTheirFirstCallerGivesUp(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		const command = "all back; count"
		entered, open := r.gate()
		r.start()
		ctx, cancel := context.WithCancel(r.ctx)
		first := make(chan error, 1)
		go func() {
			_, err := r.client.Memo(ctx, &msg{Text: command})
			first <- err
		}()
		<-entered
		var waiting sync.WaitGroup
		waiting.Add(10)
		go func() {
			defer open()
			waiting.Wait()
			cancel()
			equal(t, "the first caller", rpc.CodeOf(<-first), rpc.Canceled)
		}()
		together(10, func(int) {
			ctx := awaitedContext{r.ctx, sync.OnceFunc(waiting.Done)}
			equal(t, "count", textOf(r.client.Memo(ctx, &msg{Text: command})), "1")
		})
		equal(t, "further runs", len(entered), 0)
	})
}

// awaitedContext tells when a call begins to wait.
type awaitedContext struct {
	context.Context
	onWait func()
}

func (c awaitedContext) Done() <-chan struct{} {
	c.onWait()
	return c.Context.Done()
}

func TestErrorsAreNotCached(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	var calls atomic.Int64
	r.back = func(_ context.Context, req *msg) (*msg, error) {
		if calls.Add(1) == 1 {
			return nil, rpc.Errorf(rpc.Aborted, "not yet")
		}
		return req, nil
	}
	_, err := r.start().client.Memo(r.ctx, &msg{Text: "back fine"})
	wantError(t, err, rpc.Aborted)
	for range 2 {
		equal(t, "reply", r.memo(r.plugin, "back fine"), "fine")
	}
	equal(t, "runs", calls.Load(), 2)
}

func TestTheCacheKeepsWhatFitsItsBytes(t *testing.T) {
	t.Parallel()
	r := newRig(t).withAskers().start(host.WithCacheBytes(250_000))
	for _, size := range []int64{100_001, 100_002, 100_001, 100_003, 100_001, 100_002} {
		_, err := r.client.Memo(r.ctx, &msg{Text: "each count & grow", N: size})
		must(t, err)
	}
	equal(t, "four runs and this one", r.do("count").Text, "5")
}

func TestACallbackDoesNotWaitForAnEqualRequestQueuedBehindItsCaller(t *testing.T) {
	t.Parallel()
	r := newRig(t).quirks("one-at-a-time")
	outer := make(chan string, 1)
	r.back = func(ctx context.Context, req *msg) (*msg, error) {
		queued := make(chan struct{})
		go func() {
			outer <- textOf(r.client.Memo(awaitedContext{r.ctx, sync.OnceFunc(func() { close(queued) })}, req))
		}()
		<-queued
		return r.client.Memo(ctx, req)
	}
	equal(t, "the nested call", r.start().do("back echo equal").Text, "equal")
	equal(t, "the queued call", <-outer, "equal")
}

func TestAnOldProgramsRepliesGoWithItsLastProcess(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.install("VERSION=1")
	r.spec.Instances = 2
	r.start()
	r.install("VERSION=2")
	for i, one := range r.plugin.Status().Instances {
		testenv.Kill(t, one.PID)
		eventually(t, "a restart", func() bool { return r.plugin.Status().Instances[i].Run > 2 })
		for n := range int64(4) { // The processes take turns.
			res, err := r.client.Memo(r.ctx, &msg{Text: "getenv VERSION", N: n})
			if must(t, err); i == 1 {
				equal(t, "the version", res.Text, "2")
			}
			r.pid()
		}
	}
}

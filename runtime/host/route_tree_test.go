package host_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestConcurrentCallbacksEachSeeTheirOwnCall(t *testing.T) {
	type key struct{}
	overEach(t, func(t *testing.T, r *rig) {
		r.meet(40)
		wait := r.back
		r.back = func(ctx context.Context, _ *msg) (*msg, error) {
			return wait(ctx, &msg{Text: ctx.Value(key{}).(string)})
		}
		r.askers("q")
		together(40, func(i int) { // Equal requests, live at once, are no cycle.
			own := strconv.Itoa(i)
			equal(t, "reply", textOf(r.client.Do(context.WithValue(r.ctx, key{}, own), &msg{Text: "ask q call"})), own)
		})
	})
}

func TestTreesThatCrossDoNotDeadlockAtLimitsOfOne(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.MaxCalls = 1
		r.meet(2) // Both plugins' only slots are taken before either asks the other.
		r.quirks("one-at-a-time").askers("q")
		together(2, func(i int) {
			self, other := []string{"p", "q"}[i], []string{"q", "p"}[i]
			command := fmt.Sprintf("each call & ask %s memo %s echo %[2]s", other, self)
			equal(t, "reply", textOf(testapi.NewTestClient(r.host.Plugin(self)).Do(r.ctx, &msg{Text: command})), self)
		})
	})
}

func TestACycleOrARunawayDepthShowsTheChain(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		const p, q = "p testapi.Test/Do", "q testapi.Test/Do"
		wantError(t, r.askers("q").try("ring q p"), rpc.Cycle, p+" -> "+q+" -> "+p)
		err := r.try("deeper q")
		wantError(t, err, rpc.ResourceExhausted, "more than 128 deep: "+p+" -> "+q, "(117 more)")
		if len(err.Error()) > 1000 {
			t.Errorf("the error has %d bytes:\n%v", len(err.Error()), err)
		}
	})
}

func TestTheEndOfTheRootEndsTheTree(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.back = func(ctx context.Context, req *msg) (*msg, error) {
			return testapi.NewTestClient(r.host.Plugin("q")).Memo(ctx, req)
		}
		r.askers("q")
		ctx, cancel := context.WithCancel(r.ctx)
		done := make(chan error, 1)
		go func() {
			_, err := r.client.Do(ctx, &msg{Text: "fan q ask p call hold leaf", N: 3})
			done <- err
		}()
		r.awaitLog("holding leaf")
		cancel()
		wantError(t, <-done, rpc.Canceled)
		r.awaitLog("plugin=q", "released leaf")

		ctx, cancel = context.WithTimeout(r.ctx, 100*time.Millisecond)
		defer cancel()
		_, err := r.client.Do(ctx, &msg{Text: "ask q hold late"})
		wantError(t, err, rpc.DeadlineExceeded)
		eventually(t, "every call to end", func() bool {
			return r.plugin.Status().InFlight+r.host.Plugin("q").Status().InFlight == 0 && r.logged("holding") == r.logged("released")
		})
	})
}

func TestACalleesFailureReachesTheRootWithItsCodeAndOrigin(t *testing.T) {
	t.Parallel()
	r := newRig(t).askers("q", "s")
	err := r.try("ask q ask s missing key\xff")
	wantError(t, err, rpc.NotFound, "plugin s", "look up key")
	e, _ := errors.AsType[*rpc.Error](err)
	equal(t, "who failed", fmt.Sprint(e.Plugin, " ", e.FromHandler, " ", e.NotStarted), "p true false")
}

func TestABatchKeepsItsOrderAndHasAnErrorPerItem(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.meet(50) // No reply comes unless requests travel together.
		requests := make([]*msg, 200)
		for i := range requests {
			requests[i] = &msg{Text: fmt.Sprint("call ", i)}
		}
		requests[7].Text, requests[199].Text = "missing seven", "missing last"
		for i, result := range rpc.Batch(r.ctx, r.askers().client.Do, requests) {
			if name, fails := strings.CutPrefix(requests[i].Text, "missing "); fails {
				wantError(t, result.Err, rpc.NotFound, name)
			} else {
				equal(t, "reply", textOf(result.Reply, result.Err), strconv.Itoa(i))
			}
		}
	})
}

func TestBatchesInsideABatchStayWithinTheLimitOfCalls(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	const width = 40 // 1600 leaves are more than the 40 + 1024 calls that a side takes.
	r.spec.MaxCalls = width
	var waiting atomic.Int64
	opened := make(chan struct{})
	r.back = func(_ context.Context, req *msg) (*msg, error) {
		waiting.Add(1)
		<-opened
		return req, nil
	}
	r.askers("q")
	go func() { // Leaves are held for as long as more keep coming.
		defer close(opened)
		for last := int64(0); r.ctx.Err() == nil && (last == 0 || last < waiting.Load()); time.Sleep(250 * time.Millisecond) {
			last = waiting.Load()
		}
	}()
	requests := make([]*msg, width)
	for i := range requests {
		requests[i] = &msg{Text: "fan q call", N: width}
	}
	sum, err := total(rpc.Batch(r.ctx, r.client.Do, requests))
	must(t, err)
	equal(t, "leaves", sum.N, width*width)
}

func TestConcernsRiseThroughTheTreeAndComeWithCacheHitsAndFailures(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.back = func(ctx context.Context, req *msg) (*msg, error) {
			rpc.AddConcern(ctx, "host")
			return req, nil
		}
		r.askers("q")
		for _, c := range []struct{ command, reply, concerns string }{
			{"each concern a & ask q concern b & call & concern c", "c", "a,b,host,c"},
			{"memo q all back; count", "1", "host"},
			{"memo q all back; count", "1", "host"},
			{"each concern a & collect ask q concern b", "b", "a"},
			{"each concern a & ask q concern b & missing c", "look up c: file does not exist", "a,b"},
		} {
			ctx, concerns := rpc.CollectConcerns(r.ctx)
			if reply := textOf(r.client.Do(ctx, &msg{Text: c.command})); !strings.HasSuffix(reply, c.reply) {
				t.Errorf("%s: got %q, want %q", c.command, reply, c.reply)
			}
			equal(t, c.command, strings.Join(concerns(), ","), c.concerns)
		}
		ctx, concerns := rpc.CollectConcerns(r.ctx)
		for _, err := range r.client.Down(ctx, &msg{Text: "pipe q concern streamed", N: 2}) {
			must(t, err)
		}
		equal(t, "after a stream", strings.Join(concerns(), ","), "streamed")
	})
}

package chain

import (
	"context"
	"strconv"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/runtime/internal/frame"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func call(plugin, method, request string) *rpc.Call {
	return &rpc.Call{Plugin: plugin, Method: &rpc.Method{Service: &rpc.ServiceInfo{Name: "S"}, Name: method}, Request: []byte(request)}
}

func enter(calls ...*rpc.Call) (ctx context.Context, err error) {
	ctx = context.Background()
	for i, c := range calls {
		if ctx, err = Enter(ctx, c, i > 0); err != nil {
			break
		}
		clear(c.Request) // as when its buffer is used again
	}
	return ctx, err
}

func TestCycleShowsTheChain(t *testing.T) {
	_, err := enter(call("a", "M", "x"), call("b", "N", "y"), call("a", "M", "x"))
	if rpc.CodeOf(err) != rpc.Cycle || !strings.HasSuffix(err.Error(), "a S/M -> b S/N -> a S/M") {
		t.Errorf("got %v", err)
	}
}

func TestAnyDifferenceIsNoCycle(t *testing.T) {
	configured, streamed := call("a", "M", "x"), call("a", "Sum", "")
	configured.Config, streamed.Method.ClientStreams = rpc.NewConfig([]byte("c")), true
	_, err := enter(call("a", "M", "x"), call("b", "M", "x"), call("a", "N", "x"), call("a", "M", "y"),
		configured, streamed, streamed)
	if err != nil {
		t.Error(err)
	}
}

func TestCycleThroughALargeRootIsFoundOnItsSecondLap(t *testing.T) {
	large := strings.Repeat("x", maxRootBytes+1)
	if _, err := enter(call("a", "M", large), call("a", "M", large), call("a", "M", large)); rpc.CodeOf(err) != rpc.Cycle {
		t.Errorf("got %v", err)
	}
}

func TestDepthIsLimitedAndItsMessageShort(t *testing.T) {
	var calls []*rpc.Call
	for i := range MaxDepth {
		calls = append(calls, call("a", "M", strconv.Itoa(i)))
	}
	ctx, err := enter(calls...)
	if err != nil {
		t.Fatal(err)
	}
	_, err = Enter(ctx, call("last", "M", ""), true)
	if rpc.CodeOf(err) != rpc.ResourceExhausted || !strings.Contains(err.Error(), "(117 more)") || !strings.HasSuffix(err.Error(), "last S/M") {
		t.Errorf("got %v", err)
	}
}

func TestACallThatHasEndedIsNoAncestor(t *testing.T) {
	first, _ := Enter(t.Context(), call("a", "M", "x"), false)
	first.End()
	if _, err := Enter(context.WithoutCancel(first), call("a", "M", "x"), true); err != nil {
		t.Error(err)
	}
}

func TestAWaitIsACycleOnlyIfNoWayIsLeft(t *testing.T) {
	var a, a1, a2, b Goal
	a.SetWays([]*Goal{&a1, &a2})
	await := func(own, other *Goal, want rpc.Code) (*frame.Frame, func()) {
		t.Helper()
		work := frame.Begin(t.Context(), own)
		done, err := Await(work, other)
		if rpc.CodeOf(err) != want {
			t.Fatalf("got %v, want %s", err, want)
		}
		return work, done
	}
	await(&b, &b, rpc.Cycle)
	await(&b, &a, rpc.OK)
	work, done := await(&a1, &b, rpc.OK)
	await(&a2, &b, rpc.Cycle)
	work.End()
	await(&a2, &b, rpc.OK)
	await(&a1, &b, rpc.Cycle)
	if done(); len(a1.needs) > 0 {
		t.Errorf("%d waits are left", len(a1.needs))
	}
}

func BenchmarkEnterRoot(b *testing.B) {
	c := call("a", "M", strings.Repeat("x", 64))
	for b.Loop() {
		_, _ = Enter(context.Background(), c, false)
	}
}

package chain

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/runtime/rpc"
)

func call(plugin, method, request string) *rpc.Call {
	return &rpc.Call{Plugin: plugin, Method: &rpc.Method{Service: &rpc.ServiceInfo{Name: "S"}, Name: method}, Request: []byte(request)}
}

func enter(calls ...*rpc.Call) (ctx context.Context, err error) {
	ctx = context.Background()
	for _, c := range calls {
		if ctx, err = Enter(ctx, c); err != nil {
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
		configured, streamed, streamed, call("a", "$has", ""), call("a", "$has", ""))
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
	_, err = Enter(ctx, call("last", "M", ""))
	if rpc.CodeOf(err) != rpc.ResourceExhausted || !strings.Contains(err.Error(), "(117 more)") || !strings.HasSuffix(err.Error(), "last S/M") {
		t.Errorf("got %v", err)
	}
}

func TestCallersLeavesOutTheCallItself(t *testing.T) {
	last := call("c", "M", "")
	ctx, _ := enter(call("a", "M", "1"), call("b", "M", ""), call("a", "M", "2"), last)
	if got := Callers(ctx, last); !slices.Equal(got, []string{"a", "b"}) {
		t.Errorf("got %v", got)
	}
}

func BenchmarkEnterRoot(b *testing.B) {
	c := call("a", "M", strings.Repeat("x", 64))
	for b.Loop() {
		_, _ = Enter(context.Background(), c)
	}
}

package host_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestACallbackSeesTheCallThatCausedIt(t *testing.T) {
	type key struct{}
	overEach(t, func(t *testing.T, r *rig) {
		r.back = func(ctx context.Context, _ *msg) (*msg, error) {
			return &msg{Text: fmt.Sprintln(host.Caller(ctx), ctx.Value(key{}), rpc.Metadata(ctx)["trace"])}, nil
		}
		r.peer("q")
		r.start()
		r.ctx = rpc.WithMetadata(context.WithValue(r.ctx, key{}, "request"), "trace", "7")
		equal(t, "in the handler", r.do("metadata trace").Text, "7")
		equal(t, "in a callback", r.do("back").Text, "p request 7\n")
		equal(t, "in a peer's callback", r.do("peer q back").Text, "q request 7\n")
	}, allTransports...)
}

func TestReentrantCallsCompleteWithLimitsOfOneAndRunawaysAreStopped(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.back = func(ctx context.Context, req *msg) (*msg, error) {
			if req.Text == "for ever" {
				req = &msg{Text: "back for ever", N: req.N + 1}
			}
			return r.client.Do(ctx, req)
		}
		r.spec.MaxCalls = 1
		r.quirks("one-at-a-time").start()
		equal(t, "reply", r.do("back back back echo deep").Text, "deep")
		wantError(t, r.try("back for ever"), rpc.ResourceExhausted)
		equal(t, "run", r.plugin.Status().Run, 1)
	})
}

func TestPluginsCallOnlyThePeersTheyAreAllowed(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.peer("q").Lazy = true
		r.peer("old").Env["QUIRKS"] = "older"
		r.spec.Calls = append(r.spec.Calls, "p")
		r.start()
		equal(t, "the peer's pid", int(r.do("peer q pid").N), r.host.Plugin("q").Status().PID)
		wantError(t, r.try("peer q peer p pid"), rpc.PermissionDenied, `plugin q may not call "p"`)
		wantError(t, r.try("peer old pid"), rpc.ContractMismatch, testapi.ContractHash)
		wantError(t, r.try("self p"), rpc.Cycle, "testapi.Test/Do")
		wantError(t, r.try("peer q exit"), rpc.Unavailable, "plugin q", "exit status 3")
		equal(t, "run", r.plugin.Status().Run, 1)
	})
}

func TestInterceptorsSeeEachCallOnce(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		var mu sync.Mutex
		var seen []string
		note := func(side string) rpc.Interceptor {
			return func(ctx context.Context, call *rpc.Call, next rpc.Conn) error {
				mu.Lock()
				seen = append(seen, fmt.Sprintf("%s %s>%s %s", side, host.Caller(ctx), call.Plugin, call.Method.Name))
				mu.Unlock()
				return next.Invoke(ctx, call)
			}
		}
		r.peer("q")
		r.start(host.WithClientInterceptors(note("out")), host.WithServiceInterceptors(note("in")))
		r.do("peer-idem q all exit-once; back")
		equal(t, "calls", strings.Join(seen, ", "), "out >p Do, out p>q Idem, in q> Do")
	})
}

func TestServicesThatTheHostLacksGoToTheFallbackOrFail(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	service := testapi.NewBackService(backService{r: r})
	for _, c := range []struct {
		option host.Option
		want   rpc.Code
	}{
		{host.WithServices(), rpc.Unimplemented},
		{host.WithFallback(service), rpc.OK},
		{host.WithServiceConn([]*rpc.ServiceInfo{testapi.BackInfo}, service), rpc.OK},
	} {
		h, err := host.New(r.ctx, []host.Spec{r.spec}, c.option)
		must(t, err)
		r.adopt(h)
		wantError(t, r.try("back"), c.want)
	}
}

func TestAPanicInTheCallersLoopLeavesNoCallOpen(t *testing.T) {
	t.Parallel()
	r := newRig(t).start()
	defer func() {
		equal(t, "panic", recover(), any("mine"))
		equal(t, "in flight", r.plugin.Status().InFlight, 0)
	}()
	for _, err := range r.client.Down(r.ctx, &msg{N: endless}) {
		must(t, err)
		panic("mine")
	}
}

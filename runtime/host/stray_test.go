package host_test

import (
	"context"
	"io"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// handlerFunc serves Do.
type handlerFunc struct {
	testapi.UnimplementedTestHandler
	do func(context.Context, *msg) error
}

func (h handlerFunc) Do(ctx context.Context, req *msg) (*msg, error) { return req, h.do(ctx, req) }

// embed starts a plugin "p" in this process, which may call itself and is told to stop when life ends.
func embed(life context.Context, r *rig, o plugin.Options, do func(context.Context, *msg) error, opts ...host.Option) {
	r.spec = host.Spec{Name: "p", Calls: []string{"p"}, MaxRestarts: -1, HealthInterval: -1, Connect: func(context.Context) (io.ReadWriteCloser, error) {
		ours, theirs := net.Pipe()
		go func() { _ = o.Serve(life, theirs, testapi.NewTestService(handlerFunc{do: do})) }()
		return ours, nil
	}}
	if err := r.open(opts...); err != nil {
		r.t.Fatal(err)
	}
}

func callSelf(ctx context.Context, text string) error {
	_, err := testapi.NewTestClient(plugin.Peer(ctx, "p")).Do(ctx, &msg{Text: text})
	return err
}

func TestANilPointerAsAnInterceptorsErrorFailsOnlyItsCall(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	embed(context.Background(), r, plugin.Options{}, func(ctx context.Context, req *msg) error {
		_, err := testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, req)
		return err
	}, host.WithServiceInterceptors(func(context.Context, *rpc.Call, rpc.Conn) error { return (*os.PathError)(nil) }))
	if _, err := r.client.Do(r.ctx, &msg{}); rpc.CodeOf(err) != rpc.Internal {
		t.Errorf("got %v", err)
	}
}

func TestAPluginCannotStartOrReleaseAPeer(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	embed(context.Background(), r, plugin.Options{}, func(ctx context.Context, req *msg) error {
		method := &rpc.Method{Service: testapi.TestInfo, Name: req.Text}
		return plugin.Peer(ctx, "p").Invoke(ctx, &rpc.Call{Method: method, Reply: func([]byte) error { return nil }})
	})
	for _, name := range []string{"$start", "$release"} {
		if _, err := r.client.Do(r.ctx, &msg{Text: name}); rpc.CodeOf(err) != rpc.PermissionDenied {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestALeavingPluginsCallToItselfIsNotRepeatedForEver(t *testing.T) {
	t.Parallel()
	life, stop := context.WithCancel(context.Background())
	outcome := make(chan error, 1)
	embed(life, newRig(t), plugin.Options{OnStop: func(ctx context.Context) error {
		outcome <- callSelf(ctx, "")
		return nil
	}}, nil)
	stop()
	if err := rpc.AsError(<-outcome); err == nil || !err.NotStarted || err.Code != rpc.Unavailable {
		t.Errorf("got %v", err)
	}
}

func TestACallWaitsWhileNestedOnesFillItsPlugin(t *testing.T) {
	t.Parallel()
	const nested = 1024 + 1 // With their parent, all that the plugin takes.
	r, full, open := newRig(t), make(chan struct{}), make(chan struct{})
	var held atomic.Int32
	var calls sync.WaitGroup
	embed(context.Background(), r, plugin.Options{MaxConcurrency: 2}, func(ctx context.Context, req *msg) error {
		switch req.Text {
		case "fan":
			for range nested {
				calls.Go(func() { _ = callSelf(ctx, "hold") })
			}
			<-open
		case "hold":
			if held.Add(1) == nested {
				close(full)
			}
			<-open
		}
		return nil
	})
	calls.Go(func() { _, _ = r.client.Do(r.ctx, &msg{Text: "fan"}) })
	<-full
	time.AfterFunc(200*time.Millisecond, func() { close(open) })
	if _, err := r.client.Do(r.ctx, &msg{}); err != nil {
		t.Error(err)
	}
	calls.Wait()
}

func TestAStartDoesNotWaitForAConnectThatIgnoresItsContext(t *testing.T) {
	t.Parallel()
	ours, theirs := net.Pipe()
	late := make(chan struct{})
	_, err := host.New(t.Context(), []host.Spec{{Name: "p", MaxRestarts: -1, StartupTimeout: time.Millisecond, Connect: func(context.Context) (io.ReadWriteCloser, error) {
		<-late
		return ours, nil
	}}}, host.WithLogger(slog.New(slog.DiscardHandler)))
	if close(late); rpc.CodeOf(err) != rpc.Unavailable {
		t.Errorf("got %v", err)
	}
	if n, _ := theirs.Read(make([]byte, 1)); n != 0 {
		t.Error("the late stream was used")
	}
}

package plugintest_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"runtime"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/plugintest"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type msg = testapi.Msg

// greeter is the plugin under test.
type greeter struct {
	testapi.UnimplementedTestHandler
	greeting string
	seen     *msg
}

func newGreeter(_ context.Context, c *testapi.Config) (testapi.TestHandler, error) {
	return &greeter{greeting: c.Greeting}, nil
}

func (g *greeter) Echo(_ context.Context, req *msg) (*msg, error) {
	if req.Text == "" {
		return nil, rpc.Errorf(rpc.InvalidArgument, "no text")
	}
	g.seen = req
	return req, nil
}

// Do greets the name that the host's directory gives.
func (g *greeter) Do(ctx context.Context, req *msg) (*msg, error) {
	name, err := testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, req)
	if err != nil {
		return nil, err
	}
	return &msg{Text: g.greeting + ", " + name.Text}, nil
}

func (*greeter) Idem(ctx context.Context, req *msg) (*msg, error) {
	return testapi.NewTestClient(plugin.Peer(ctx, req.Text)).Do(ctx, req)
}

func (*greeter) Both(_ context.Context, reqs iter.Seq2[*msg, error], send func(*msg) error) error {
	for req, err := range reqs {
		if err == nil {
			err = send(&msg{N: 2 * req.N})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// directory is the host's service.
type directory struct {
	testapi.UnimplementedBackHandler
}

func (directory) Do(ctx context.Context, _ *msg) (*msg, error) {
	return &msg{Text: "Ada" + rpc.Metadata(ctx)["trace"]}, nil
}

// fakeT is a test whose failures can be looked at.
type fakeT struct {
	testing.TB
	cleanups []func()
	failures []string
}

func (*fakeT) Helper()                  {}
func (*fakeT) Logf(string, ...any)      {}
func (*fakeT) Output() io.Writer        { return io.Discard }
func (*fakeT) Context() context.Context { return context.Background() }
func (f *fakeT) Cleanup(cleanup func()) { f.cleanups = append(f.cleanups, cleanup) }

func (f *fakeT) Errorf(format string, args ...any) {
	f.failures = append(f.failures, fmt.Sprintf(format, args...))
}

func (f *fakeT) Fatalf(format string, args ...any) {
	f.Errorf(format, args...)
	runtime.Goexit()
}

// asTest runs a test to its end, and returns its failures.
func asTest(test func(t testing.TB)) string {
	f, done := new(fakeT), make(chan struct{})
	go func() {
		defer close(done)
		test(f)
	}()
	<-done
	for _, cleanup := range slices.Backward(f.cleanups) {
		cleanup()
	}
	return strings.Join(f.failures, "\n")
}

func TestCallsGoThroughTheCodec(t *testing.T) {
	g := new(greeter)
	client := testapi.NewTestClient(plugintest.Start(t, testapi.NewTestService(g)))
	req := &msg{Text: "hello", Data: make([]byte, 300_000)}
	res, err := client.Echo(t.Context(), req)
	if err != nil || res.Text != "hello" || len(res.Data) != len(req.Data) {
		t.Fatalf("got %.20v, %v", res, err)
	}
	if g.seen == req || g.seen == res {
		t.Error("the two sides share a message")
	}
	_, err = client.Echo(t.Context(), &msg{})
	if e := rpc.AsError(err); e == nil || e.Code != rpc.InvalidArgument || !e.FromHandler || e.Unwrap() != nil {
		t.Errorf("got %#v, want the handler's error as the wire carries it", e)
	}
	if _, err = testapi.NewOtherClient(plugintest.Start(t, testapi.NewTestService(g))).Do(t.Context(), req); rpc.CodeOf(err) != rpc.Unimplemented {
		t.Errorf("a service that is not served: got %v", err)
	}
}

func TestAPluginCallsAPeerThatCallsTheHost(t *testing.T) {
	services := []*rpc.Service{testapi.NewConfigurableTestService(newGreeter)}
	h := plugintest.StartHost(t, []plugintest.Plugin{
		{Name: "front", Services: services, Calls: []string{"french"}},
		{Name: "french", Services: services, Config: map[string]any{"greeting": "Salut"}},
	}, host.WithServices(testapi.NewBackService(directory{})))
	ctx := rpc.WithMetadata(t.Context(), "trace", " #7")
	res, err := testapi.NewTestClient(h.Plugin("front")).Idem(ctx, &msg{Text: "french"})
	if err != nil || res.Text != "Salut, Ada #7" {
		t.Errorf("got %v, %v", res, err)
	}
	if _, err = testapi.NewTestClient(h.Plugin("french")).Idem(ctx, &msg{Text: "front"}); rpc.CodeOf(err) != rpc.PermissionDenied {
		t.Errorf("a peer that is not listed: got %v", err)
	}
}

func TestHooksRunForEachStartAndHaveEndedWithTheTest(t *testing.T) {
	hooks := make(chan string, 4)
	note := func(name string) func(context.Context) error {
		return func(context.Context) error {
			hooks <- name
			return nil
		}
	}
	t.Run("test", func(t *testing.T) {
		h := plugintest.StartHost(t, []plugintest.Plugin{{
			Name: "p", Services: []*rpc.Service{testapi.NewTestService(new(greeter))},
			Options: plugin.Options{OnStart: note("start"), OnStop: note("stop")},
		}})
		if err := h.Plugin("p").Reload(t.Context()); err != nil {
			t.Error(err)
		}
	})
	close(hooks)
	if got := fmt.Sprint(<-hooks, " ", <-hooks, " ", <-hooks, " ", <-hooks); got != "start start stop stop" {
		t.Errorf("got %q", got)
	}
}

func TestAPluginThatDoesNotStartOrStopFailsTheTest(t *testing.T) {
	services := []*rpc.Service{testapi.NewConfigurableTestService(newGreeter)}
	fail := func(context.Context) error { return errors.New("no database") }
	for want, p := range map[string]plugintest.Plugin{
		`did you mean "greeting"`: {Services: services, Config: map[string]any{"greting": "Hi"}},
		"OnStart: no database":    {Services: services, Options: plugin.Options{OnStart: fail}},
		"OnStop: no database":     {Services: services, Options: plugin.Options{OnStop: fail}},
	} {
		p.Name = "p"
		if got := asTest(func(t testing.TB) { plugintest.StartHost(t, []plugintest.Plugin{p}) }); !strings.Contains(got, want) {
			t.Errorf("the test failed with %q, want %q", got, want)
		}
	}
}

func TestAHostThatIsLeftOpenCannotStartThePluginAfterTheTest(t *testing.T) {
	var h *host.Host
	t.Run("test", func(t *testing.T) {
		spec := plugintest.Spec(t, plugintest.Plugin{Name: "p", Services: []*rpc.Service{testapi.NewTestService(new(greeter))}})
		spec.MaxRestarts = 1
		var err error
		if h, err = host.New(t.Context(), []host.Spec{spec}, host.WithLogger(slog.New(slog.DiscardHandler))); err != nil {
			t.Fatal(err)
		}
	})
	_, err := testapi.NewTestClient(h.Plugin("p")).Idem(t.Context(), &msg{})
	if err = errors.Join(err, h.Close()); !strings.Contains(fmt.Sprint(err), "the test has ended") {
		t.Errorf("got %v", err)
	}
}

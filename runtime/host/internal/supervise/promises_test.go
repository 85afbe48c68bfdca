package supervise_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/plugintest"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// These tests run in a bubble too, where a wait for a timeout shows on the clock.

type handler func(context.Context, *msg) (*msg, error)

type service struct {
	testapi.UnimplementedTestHandler
	do handler
}

func (s service) Do(ctx context.Context, req *msg) (*msg, error)   { return s.do(ctx, req) }
func (s service) Memo(ctx context.Context, req *msg) (*msg, error) { return s.do(ctx, req) }
func (service) Down(_ context.Context, req *msg, send func(*msg) error) error {
	return send(req)
}

type back struct {
	testapi.UnimplementedBackHandler
	do handler
}

func (b back) Do(ctx context.Context, req *msg) (*msg, error) { return b.do(ctx, req) }

func echo(_ context.Context, req *msg) (*msg, error) { return req, nil }

func askHost(ctx context.Context, req *msg) (*msg, error) {
	return testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, req)
}

func askPeer(name string) handler {
	return func(ctx context.Context, req *msg) (*msg, error) {
		return testapi.NewTestClient(plugin.Peer(ctx, name)).Do(ctx, req)
	}
}

func specOf(t *testing.T, name string, options plugin.Options, do handler, calls ...string) host.Spec {
	return plugintest.Spec(t, plugintest.Plugin{Name: name, Options: options, Calls: calls, Services: []*rpc.Service{testapi.NewTestService(service{do: do})}})
}

var quiet = host.WithLogger(slog.New(slog.DiscardHandler))

func open(t *testing.T, specs []host.Spec, opts ...host.Option) *host.Host {
	t.Helper()
	h, err := host.New(t.Context(), specs, append([]host.Option{quiet}, opts...)...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func client(h *host.Host, name string) *testapi.TestClient {
	return testapi.NewTestClient(h.Plugin(name))
}

func wantCycle(t *testing.T, began time.Time, err error, chain string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), "cycle") || !strings.Contains(err.Error(), chain) || time.Since(began) > time.Second {
		t.Errorf("after %s: %v", time.Since(began), err)
	}
}

func TestPluginsWhoseStartsNeedEachOtherGetACycle(t *testing.T) {
	for instances := 1; instances <= 2; instances++ {
		synctest.Test(t, func(t *testing.T) {
			needs := func(name, other string) host.Spec {
				spec := specOf(t, name, plugin.Options{OnStart: func(ctx context.Context) error {
					_, err := askPeer(other)(ctx, &msg{})
					return err
				}}, echo, other)
				spec.Instances, spec.MaxRestarts = instances, -1
				return spec
			}
			began := time.Now()
			_, err := host.New(t.Context(), []host.Spec{needs("a", "b"), needs("b", "a")}, quiet)
			wantCycle(t, began, err, "waits for this chain: the start of ")
		})
	}
}

func TestAStartHookThatWaitsForItsOwnStartGetsACycle(t *testing.T) {
	for name, wait := range map[string]func(*host.Host, context.Context) error{
		"a reload":       (*host.Host).Reload,
		"the start of p": func(h *host.Host, ctx context.Context) error { return h.Plugin("p").Revive(ctx) },
	} {
		synctest.Test(t, func(t *testing.T) {
			var running atomic.Pointer[host.Host]
			spec := specOf(t, "p", plugin.Options{}, echo)
			spec.Lazy = name != "a reload"
			h := open(t, []host.Spec{spec}, host.OnStart("p", func(ctx context.Context, _ rpc.Conn) error {
				if h := running.Load(); h != nil {
					return wait(h, ctx)
				}
				return nil
			}))
			running.Store(h)
			start := h.Plugin("p").Reload
			if spec.Lazy {
				start = h.Plugin("p").Revive
			}
			wantCycle(t, time.Now(), start(t.Context()), name+" waits for this chain")
		})
	}
}

func TestAKeptContextIsNeitherNestedNorPartOfAChain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var kept atomic.Pointer[context.Context]
		h := open(t, []host.Spec{specOf(t, "p", plugin.Options{MaxConcurrency: 1}, func(ctx context.Context, req *msg) (*msg, error) {
			time.Sleep(time.Second)
			return askHost(ctx, req)
		}, "p")}, host.WithServices(testapi.NewBackService(back{do: func(ctx context.Context, req *msg) (*msg, error) {
			kept.CompareAndSwap(nil, new(context.WithoutCancel(ctx)))
			return req, nil
		}})))
		_, _ = client(h, "p").Do(t.Context(), &msg{})
		began := time.Now()
		var callers sync.WaitGroup
		for range 3 {
			callers.Go(func() {
				if _, err := client(h, "p").Do(*kept.Load(), &msg{}); err != nil {
					t.Error(err)
				}
			})
		}
		if callers.Wait(); time.Since(began) != 3*time.Second {
			t.Errorf("three calls of a second, one at a time, took %s", time.Since(began))
		}
	})
}

func TestCloseLetsAnOpenCallReachAnyPluginAndCutsOffOnlyWhatIsLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var h *host.Host
		var stops atomic.Int32
		counted := plugin.Options{OnStop: func(context.Context) error { stops.Add(1); return nil }}
		lazy := specOf(t, "lazy", counted, echo)
		lazy.Lazy = true
		stuck := specOf(t, "stuck", counted, func(ctx context.Context, _ *msg) (*msg, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		})
		stuck.Instances = 2
		h = open(t, []host.Spec{lazy, stuck, specOf(t, "p", counted, func(ctx context.Context, req *msg) (*msg, error) {
			time.Sleep(time.Second)
			return askHost(ctx, req)
		})}, host.WithServices(testapi.NewBackService(back{do: func(ctx context.Context, req *msg) (*msg, error) {
			return client(h, "lazy").Do(ctx, req)
		}})))
		var callers sync.WaitGroup
		for name, want := range map[string]rpc.Code{"p": rpc.OK, "stuck": rpc.Unavailable} {
			callers.Go(func() {
				if _, err := client(h, name).Do(t.Context(), &msg{}); rpc.CodeOf(err) != want {
					t.Errorf("%s: %v", name, err)
				}
			})
		}
		synctest.Wait()
		began := time.Now()
		err := h.Close()
		if callers.Wait(); strings.Count(fmt.Sprint(err), "shutdown_timeout") != 1 || time.Since(began) != 10*time.Second || stops.Load() < 3 {
			t.Errorf("after %s and %d stop hooks: %v", time.Since(began), stops.Load(), err)
		}
	})
}

func TestACachedReplyNeedsNoProcessAndEndsWithAPluginThatItCalled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		inner := func(version string) host.Spec {
			spec := specOf(t, "inner", plugin.Options{}, func(context.Context, *msg) (*msg, error) { return &msg{Text: version}, nil })
			spec.Args = []string{version}
			return spec
		}
		outer := specOf(t, "outer", plugin.Options{}, func(ctx context.Context, req *msg) (*msg, error) {
			// The host cannot see which call this belongs to.
			if res, err := testapi.NewTestClient(plugin.Peer(ctx, "inner")).Do(context.Background(), req); err == nil {
				return res, nil
			}
			return &msg{Text: "none"}, nil
		}, "inner")
		outer.IdleTimeout = time.Second
		h := open(t, []host.Spec{outer})
		for i, want := range []string{"none", "first", "second"} {
			for range 2 {
				if res, err := client(h, "outer").Memo(t.Context(), &msg{}); err != nil || res.Text != want {
					t.Fatalf("got %v, %v; want %s", res, err, want)
				}
				time.Sleep(time.Minute)
			}
			if runs := h.Plugin("outer").Status().Run; runs != uint64(i+1) {
				t.Errorf("%d replies took %d processes", i+1, runs)
			}
			if err := h.Update(t.Context(), []host.Spec{outer, inner([]string{"first", "second", "third"}[i])}); err != nil {
				t.Fatal(err)
			}
		}
	})
}

func TestAPinOnARemovedPluginIsUnavailable(t *testing.T) {
	h := open(t, []host.Spec{specOf(t, "p", plugin.Options{}, echo)})
	pinned, err := h.Plugin("p").Pin(t.Context())
	if err = errors.Join(err, h.Update(t.Context(), nil)); err != nil {
		t.Fatal(err)
	}
	if _, err := testapi.NewTestClient(pinned).Do(t.Context(), &msg{}); rpc.CodeOf(err) != rpc.Unavailable {
		t.Errorf("got %v", err)
	}
}

func TestAPluginCallsOnlyTheServicesThatItIsGranted(t *testing.T) {
	for want, granted := range map[rpc.Code][][]string{rpc.OK: {nil, {testapi.BackInfo.Name}}, rpc.PermissionDenied: {{}, {"other.Service"}}} {
		for _, services := range granted {
			for _, offer := range []host.Option{host.WithServices(testapi.NewBackService(back{do: echo})), host.WithFallback(testapi.NewBackService(back{do: echo}))} {
				spec := specOf(t, "p", plugin.Options{}, askHost)
				spec.Services = services
				if _, err := client(open(t, []host.Spec{spec}, offer), "p").Do(t.Context(), &msg{}); rpc.CodeOf(err) != want {
					t.Errorf("with %#v: %v", services, err)
				}
			}
		}
	}
}

func TestAnOptionalPluginThatDoesNotStartCostsNobodyElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var launches atomic.Int32
		var log bytes.Buffer
		broken := host.Spec{Name: "broken", Optional: true, Connect: func(context.Context) (io.ReadWriteCloser, error) {
			launches.Add(1)
			return nil, io.ErrNoProgress
		}}
		good := specOf(t, "good", plugin.Options{Version: "1.0\x1b"}, echo)
		good.Optional = true
		other := plugintest.Spec(t, plugintest.Plugin{Name: "other", Services: []*rpc.Service{testapi.NewOtherService(testapi.UnimplementedOtherHandler{})}})
		h := open(t, []host.Spec{broken, other, good}, host.WithLogger(slog.New(slog.NewTextHandler(&log, nil))))
		for range 3 {
			time.Sleep(time.Minute)
			plugins, problems := h.Serving(t.Context(), testapi.TestInfo)
			if len(plugins) != 1 || plugins[0].Name() != "good" || len(problems) != 2 ||
				!errors.Is(problems[0], io.ErrNoProgress) || rpc.CodeOf(problems[1]) != rpc.Unimplemented || rpc.AsError(problems[1]).Plugin != "other" {
				t.Fatalf("got %v, %v", plugins, problems)
			}
		}
		if synctest.Wait(); launches.Load() != 1 || strings.Count(log.String(), "\n") != 1 {
			t.Errorf("%d launches, and the log is %s", launches.Load(), &log)
		}

		broken.Name, broken.Args = "good", []string{"changed"}
		if err := h.Update(t.Context(), []host.Spec{broken}); err != nil {
			t.Fatal(err)
		}
		if status := h.Plugin("good").Status(); status.State != host.StateReady || status.Version != "1.0\ufffd" || len(h.Plugins()) != 1 {
			t.Errorf("after a broken replacement: %+v", status)
		}
	})
}

func TestAPanicInTheUsersCodeIsLoggedAndShownToNoPlugin(t *testing.T) {
	boom := func(context.Context, *rpc.Call, rpc.Conn) error { panic("boom") }
	for name, option := range map[string]host.Option{
		"callback":            host.WithFallback(rpc.ConnFunc(func(context.Context, *rpc.Call) error { panic("boom") })),
		"service interceptor": host.WithServiceInterceptors(boom),
		"client interceptor":  host.WithClientInterceptors(boom),
		"listener":            host.WithEvents(func(host.Event) { panic("boom") }),
		"start hook":          host.OnStart("q", func(context.Context, rpc.Conn) error { panic("boom") }),
		"Connect":             host.WithLazyStart(),
	} {
		synctest.Test(t, func(t *testing.T) {
			var log bytes.Buffer
			q := specOf(t, "q", plugin.Options{}, askHost)
			if q.Lazy, q.MaxRestarts = true, -1; name == "Connect" {
				q.Connect = func(context.Context) (io.ReadWriteCloser, error) { panic("boom") }
			}
			h := open(t, []host.Spec{specOf(t, "p", plugin.Options{}, askPeer("q"), "q"), q},
				host.WithFallback(testapi.NewBackService(back{do: echo})), option, host.WithLogger(slog.New(slog.NewTextHandler(&log, nil))))
			_, err := client(h, "p").Do(t.Context(), &msg{})
			if (err == nil) != (name == "listener") || strings.Contains(fmt.Sprint(err), "_test.go") {
				t.Errorf("%s: the call gave %v", name, err)
			}
			if _ = h.Close(); !strings.Contains(log.String(), "panicked: boom") || !strings.Contains(log.String(), "promises_test.go") {
				t.Errorf("%s: the log is %s", name, &log)
			}
		})
	}
}

func TestAPanicInTheCallersLoopStaysTheCallers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := open(t, []host.Spec{specOf(t, "p", plugin.Options{}, echo)},
			host.WithClientInterceptors(func(ctx context.Context, call *rpc.Call, next rpc.Conn) error { return next.Invoke(ctx, call) }))
		defer func() {
			if value := recover(); value != "mine" || h.Plugin("p").Status().InFlight != 0 {
				t.Errorf("recovered %v with %+v", value, h.Plugin("p").Status())
			}
		}()
		for _, err := range client(h, "p").Down(t.Context(), &msg{}) {
			if err == nil {
				panic("mine")
			}
		}
	})
}

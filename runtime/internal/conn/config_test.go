package conn

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// greeters counts the handlers that a configurable service builds and closes.
type greeters struct{ built, closed atomic.Int32 }

type greeter struct {
	handler
	all *greeters
}

func (g greeter) Close() error { g.all.closed.Add(1); return nil }

func (gs *greeters) options() Options {
	service := testapi.NewConfigurableTestService(func(_ context.Context, c *testapi.Config) (testapi.TestHandler, error) {
		if c.N < 0 {
			return nil, errors.New("n is negative")
		}
		gs.built.Add(1)
		return greeter{handler{do: func(context.Context, *msg) (*msg, error) { return &msg{Text: c.Greeting}, nil }}, gs}, nil
	})
	return Options{Handler: service, Release: service}
}

func wantGreeting(t *testing.T, c rpc.Conn, want string) {
	t.Helper()
	if res, err := testapi.NewTestClient(c).Do(t.Context(), &msg{}); err != nil || res.Text != want {
		t.Errorf("got %v, %v; want %q", res, err, want)
	}
}

func with(c *Conn, greeting string) rpc.Conn {
	return rpc.WithConfig(c, &testapi.Config{Greeting: greeting})
}

func TestEachConfigurationIsBuiltOnceAndClosedWithTheConnection(t *testing.T) {
	var gs greeters
	host, _ := connect(t, links["pipes"], Options{}, gs.options())
	wantGreeting(t, host, "")
	encoded, err := codec.Marshal(&testapi.Config{Greeting: "default"})
	must(t, err)
	must(t, host.SetDefaultConfig(t.Context(), "", testapi.TestInfo, rpc.NewConfig(encoded)))
	var callers sync.WaitGroup
	for i := range 40 {
		callers.Go(func() {
			wantGreeting(t, with(host, fmt.Sprint(i%4)), fmt.Sprint(i%4))
			wantGreeting(t, host, "default")
		})
	}
	callers.Wait()
	if built := gs.built.Load(); built != 6 {
		t.Errorf("built %d handlers, want the empty one, the default and four more", built)
	}
	must(t, host.Close())
	eventually(t, "the prepared handlers to be closed", func() bool { return gs.closed.Load() == 5 })
}

func TestRejectedConfigurationGivesItsReason(t *testing.T) {
	host, plugin := connect(t, links["pipes"], Options{}, new(greeters).options())
	err := rpc.Check(t.Context(), rpc.WithConfig(host, &testapi.Config{N: -1}), testapi.TestInfo)
	if e := wantCode(t, err, rpc.InvalidArgument); !e.FromHandler || !strings.Contains(e.Message, "n is negative") {
		t.Errorf("got %#v", e)
	}
	plugin.configs.mu.Lock()
	defer plugin.configs.mu.Unlock()
	if len(plugin.configs.byKey) != 0 {
		t.Error("the rejected configuration is still held")
	}
}

func TestExpiredConfigurationIsReleasedAndPreparedAgain(t *testing.T) {
	var gs greeters
	host, _ := connect(t, links["pipes"], Options{ConfigLifetime: 200 * time.Millisecond}, gs.options())
	wantGreeting(t, with(host, "a"), "a")
	eventually(t, "the release", func() bool { return gs.closed.Load() == gs.built.Load() })
	wantGreeting(t, with(host, "b"), "b")
	wantGreeting(t, with(host, "a"), "a")
}

func TestReleasedConfigurationIsDroppedByThePeer(t *testing.T) {
	var gs greeters
	host, _ := connect(t, links["pipes"], Options{}, gs.options())
	wantGreeting(t, with(host, "a"), "a")
	must(t, with(host, "a").Invoke(t.Context(), builtin("", testapi.TestInfo, scope.MethodRelease, nil)))
	eventually(t, "the release", func() bool { return gs.closed.Load() == 1 })
	wantGreeting(t, with(host, "a"), "a")
}

func TestCallThatNeedsTheConfigurationBeingBuiltIsACycle(t *testing.T) {
	var host, plugin *Conn
	host, plugin = connect(t, links["memory"], handler{do: func(ctx context.Context, m *msg) (*msg, error) {
		return testapi.NewTestClient(with(host, "a")).Echo(ctx, m)
	}}.options(), Options{Handler: testapi.NewConfigurableTestService(func(ctx context.Context, _ *testapi.Config) (testapi.TestHandler, error) {
		return handler{}, errOf(testapi.NewTestClient(plugin).Do(ctx, &msg{}))
	})})
	wantCode(t, errOf(testapi.NewTestClient(with(host, "a")).Echo(t.Context(), &msg{})), rpc.Cycle)
}

func TestEvictedConfigurationIsPreparedAgainUnnoticed(t *testing.T) {
	var gs greeters
	host, _ := connect(t, links["memory"], Options{}, gs.options())
	for i := range maxConfigs + 2 {
		wantGreeting(t, with(host, fmt.Sprint(i)), fmt.Sprint(i))
	}
	eventually(t, "the two oldest to be dropped", func() bool { return gs.closed.Load() == 2 })
	must(t, errOf(testapi.NewTestClient(with(host, "1")).Up(t.Context(), slices.Values([]*msg{{}}))))
	wantGreeting(t, with(host, "0"), "0")
}

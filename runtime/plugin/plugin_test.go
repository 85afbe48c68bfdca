package plugin_test

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/plugintest"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

type msg = testapi.Msg

type do func(context.Context, *msg) (*msg, error)

func (f do) Do(ctx context.Context, m *msg) (*msg, error) { return f(ctx, m) }

func services(f do) []*rpc.Service { return []*rpc.Service{testapi.NewOtherService(f)} }

// diary is a host service that notes what it is told.
type diary struct {
	testapi.UnimplementedBackHandler
	mu    sync.Mutex
	lines []string
}

func (d *diary) Do(_ context.Context, m *msg) (*msg, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lines = append(d.lines, m.Text)
	return m, nil
}

func tell(text string) func(context.Context) error {
	return func(ctx context.Context) error {
		_, err := testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, &msg{Text: text})
		return err
	}
}

func TestHooksRunAroundTheCallsAndMayCallTheHost(t *testing.T) {
	d := &diary{}
	h := plugintest.StartHost(t, []plugintest.Plugin{{
		Name:     "p",
		Services: services(func(ctx context.Context, m *msg) (*msg, error) { return m, tell("call")(ctx) }),
		Options:  plugin.Options{OnStart: tell("start"), OnStop: tell("stop")},
	}}, host.WithServices(testapi.NewBackService(d)))
	_, err := testapi.NewOtherClient(h.Plugin("p")).Do(t.Context(), &msg{})
	if err := errors.Join(err, h.Close()); err != nil {
		t.Fatal(err)
	}
	if want := []string{"start", "call", "stop"}; !slices.Equal(d.lines, want) {
		t.Errorf("got %q, want %q", d.lines, want)
	}
}

func TestFailedStartHookFailsTheStart(t *testing.T) {
	spec := plugintest.Spec(t, plugintest.Plugin{
		Name: "p", Services: services(nil),
		Options: plugin.Options{OnStart: func(context.Context) error { return errors.New("no database") }},
	})
	if _, err := host.New(t.Context(), []host.Spec{spec}); err == nil || !strings.Contains(err.Error(), "OnStart: no database") {
		t.Errorf("got %v", err)
	}
}

func TestMaxConcurrencyCountsHandlersThatOutliveTheirCalls(t *testing.T) {
	var running atomic.Int32
	started, release := make(chan struct{}, 3), make(chan struct{})
	h := plugintest.StartHost(t, []plugintest.Plugin{{
		Name: "p", Options: plugin.Options{MaxConcurrency: 1},
		Services: services(func(context.Context, *msg) (*msg, error) {
			n := running.Add(1)
			defer running.Add(-1)
			started <- struct{}{}
			<-release
			return &msg{N: int64(n)}, nil
		}),
	}})
	client := testapi.NewOtherClient(h.Plugin("p"))
	abandoned, cancel := context.WithCancel(t.Context())
	go func() {
		<-started
		cancel()
	}()
	if _, err := client.Do(abandoned, &msg{}); rpc.CodeOf(err) != rpc.Canceled {
		t.Fatalf("got %v", err)
	}
	brief, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if _, err := client.Do(brief, &msg{}); rpc.CodeOf(err) != rpc.DeadlineExceeded || len(started) > 0 {
		t.Errorf("a second handler ran beside the first: %v", err)
	}
	close(release)
	if res, err := client.Do(t.Context(), &msg{}); err != nil || res.N != 1 {
		t.Errorf("got %v, %v", res, err)
	}
}

func TestServeRefusesWhatCannotWork(t *testing.T) {
	for want, serve := range map[string]func(net.Conn) error{
		"no service": func(c net.Conn) error { return plugin.Options{}.Serve(t.Context(), c) },
		"negative": func(c net.Conn) error {
			return plugin.Options{MaxConcurrency: -1}.Serve(t.Context(), c, services(nil)...)
		},
		"testapi.Other": func(c net.Conn) error {
			return plugin.Options{}.Serve(t.Context(), c, append(services(nil), services(nil)...)...)
		},
	} {
		ours, theirs := net.Pipe()
		if err := serve(theirs); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if _, err := ours.Write([]byte{0}); err == nil {
			t.Errorf("%s: the connection was left open", want)
		}
	}
}

func TestWithoutAHostCallsFailPlainly(t *testing.T) {
	plugin.KeepAlive(t.Context())()
	for code, conn := range map[rpc.Code]rpc.Conn{rpc.Unavailable: plugin.Host(t.Context()), rpc.InvalidArgument: plugin.Peer(t.Context(), "")} {
		if _, err := testapi.NewOtherClient(conn).Do(t.Context(), &msg{}); rpc.CodeOf(err) != code {
			t.Errorf("got %v, want %v", err, code)
		}
	}
}

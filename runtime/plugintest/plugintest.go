// Package plugintest runs a host and its plugins inside one test process. Calls go
// through the real codec, frames, contract check and supervision, while coverage,
// the race detector and a debugger see both sides.
package plugintest

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"testing"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Plugin is a plugin to run in this process.
type Plugin struct {
	Name     string
	Services []*rpc.Service
	Options  plugin.Options

	// Config, Calls and Compatibility are as in [host.Spec].
	Config        map[string]any
	Calls         []string
	Compatibility string
}

// Start serves the services as one plugin until the test ends, and returns a
// connection for their generated clients.
func Start(t testing.TB, services ...*rpc.Service) rpc.Conn {
	t.Helper()
	return StartHost(t, []Plugin{{Name: "test", Services: services}}).Plugin("test")
}

// StartHost runs a host with these plugins until the test ends. It fails the test
// if one does not start or stop cleanly. The host logs to the test's output.
func StartHost(t testing.TB, plugins []Plugin, opts ...host.Option) *host.Host {
	t.Helper()
	specs := make([]host.Spec, len(plugins))
	for i, p := range plugins {
		if stop := p.Options.OnStop; stop != nil { // With no exit status, the host would not hear of its error.
			p.Options.OnStop = func(ctx context.Context) error {
				if err := stop(ctx); err != nil {
					t.Errorf("plugin %s: OnStop: %v", p.Name, err)
				}
				return nil
			}
		}
		specs[i] = Spec(t, p)
	}
	logger := host.WithLogger(slog.New(slog.NewTextHandler(t.Output(), nil)))
	h, err := host.New(t.Context(), specs, append([]host.Option{logger}, opts...)...)
	if err != nil {
		t.Fatalf("start the plugins: %v", err)
	}
	t.Cleanup(func() {
		if err := h.Close(); err != nil {
			t.Errorf("stop the plugins: %v", err)
		}
	})
	return h
}

// Spec returns a spec that runs p in this process, for a test that calls [host.New]
// itself: to change other settings, to mix in real programs, or to see a start fail.
// Health checks are off, so that a breakpoint does not count as a freeze.
func Spec(t testing.TB, p Plugin) host.Spec {
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	var mu sync.Mutex // keeps a host that was left open from starting the plugin after the test
	t.Cleanup(func() {
		mu.Lock()
		cancel()
		mu.Unlock()
		serving.Wait()
	})
	return host.Spec{
		Name: p.Name, Config: p.Config, Calls: p.Calls, Compatibility: p.Compatibility, HealthInterval: -1,
		Connect: func(context.Context) (io.ReadWriteCloser, error) {
			mu.Lock()
			defer mu.Unlock()
			if ctx.Err() != nil {
				return nil, errors.New("the test has ended")
			}
			ours, theirs := net.Pipe()
			serving.Go(func() {
				// The host reports a connection that ends badly; this adds the plugin's view.
				if err := p.Options.Serve(ctx, theirs, p.Services...); err != nil {
					t.Logf("plugin %s: %v", p.Name, err)
				}
				_ = theirs.Close()
			})
			return ours, nil
		},
	}
}

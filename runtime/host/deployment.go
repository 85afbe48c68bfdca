package host

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/host/internal/supervise"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	// healthyIntervals is the least number of health intervals that a process must
	// last to refill the restart budget.
	healthyIntervals = 10
	// steadyConnection is how long a replica's connection must last to reset the backoff.
	steadyConnection = time.Second
	// urgentRedial is the longest backoff while calls wait for any replica.
	urgentRedial = 500 * time.Millisecond
)

// deployment is one spec of a plugin, with the supervisor of its processes. A reload
// makes a new one and retires the old.
type deployment struct {
	*supervise.Supervisor
	plugin *Plugin
	spec   *Spec
	// described is the version in the description that was last read from disk.
	described atomic.Pointer[string]
}

// deploy returns a deployment that has no process yet, and gets no calls.
func (p *Plugin) deploy(spec *Spec) (*deployment, error) {
	h, d := p.host, &deployment{plugin: p, spec: spec}
	launchers := h.launchers(spec)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closing() {
		return nil, errClosed()
	}
	d.Supervisor = supervise.New(supervise.Config{
		Policy: spec.policy(), Name: p.name, Launchers: launchers, Pool: p.pool, Log: p.log, Record: &p.record, Attend: d.attend,
		Report: func(level slog.Level, e supervise.Event) {
			p.report(level, Event{Kind: EventKind(e.Kind), PID: e.PID, Run: e.Run, Err: e.Err})
		},
	})
	h.deployments[d] = struct{}{}
	return d, nil
}

func (s *Spec) policy() supervise.Policy {
	policy := supervise.Policy{
		StartupTimeout: s.StartupTimeout, ShutdownTimeout: s.ShutdownTimeout, HealthInterval: s.HealthInterval, IdleTimeout: s.IdleTimeout,
		Optional: s.Optional, MaxRestarts: s.MaxRestarts, BackoffMax: s.RestartBackoffMax, Steady: max(s.RestartBackoffMax, healthyIntervals*s.HealthInterval),
	}
	if s.Remote != nil { // The host never gives a replica up, and so must bound the waits of calls itself.
		policy.Endless, policy.Steady, policy.Urgent, policy.Patience = true, steadyConnection, urgentRedial, s.StartupTimeout
		policy.AnyWillDo, policy.Overlap, policy.Opaque = true, true, true
	}
	return policy
}

// launchers returns where a plugin's connections come from, one for each instance.
func (h *Host) launchers(s *Spec) []launch.Launcher {
	if attach, ok := h.attach[s.Name]; ok {
		return []launch.Launcher{attach}
	}
	var launcher launch.Launcher
	switch {
	case s.Remote != nil:
		return s.Remote.launchers(h)
	case s.Container != nil:
		launcher = s.Container.launcher(s)
	case s.Path != "":
		binary := launch.Binary{
			Path: s.Path, Args: s.Args, Dir: s.Dir, Env: s.Env, PassEnv: s.PassEnv, Stdin: s.Stdin, SHA256: s.SHA256, Limits: s.limits(),
			Stdio: s.Transport == manifest.TransportStdio, SharedMemory: s.Transport == manifest.TransportAuto,
		}
		if launcher = &binary; s.installed != nil && s.installed.Dir == s.Path {
			launcher = launch.NewInstalled(binary, s.installed)
		}
	default:
		launcher = launch.Stream(func(ctx context.Context) (io.ReadWriteCloser, error) { return h.connect(ctx, s) })
	}
	return slices.Repeat([]launch.Launcher{launcher}, s.Instances)
}

// connect does not wait for a Connect that ignores its context, which would hold up a start and Close.
func (h *Host) connect(ctx context.Context, s *Spec) (io.ReadWriteCloser, error) {
	var stream io.ReadWriteCloser
	done := h.apart("Spec.Connect", func() (err error) {
		stream, err = s.Connect(ctx)
		return err
	})
	select {
	case err := <-done:
		return stream, err
	case <-ctx.Done():
		h.apart("closing a late stream", func() error {
			if <-done != nil {
				return nil
			}
			return stream.Close()
		})
		return nil, fmt.Errorf("Spec.Connect did not return within startup_timeout (%s): %w", s.StartupTimeout, ctx.Err())
	}
}

// serve sends the plugin's calls here, those that wait included. The pool comes first,
// so that no reply of an old process is kept under the new generation.
func (d *deployment) serve() {
	d.Attach()
	d.plugin.deployment.Store(d)
}

// retire stops the processes once their calls have ended. It does not wait.
func (d *deployment) retire() {
	h := d.plugin.host
	d.plugin.deployment.CompareAndSwap(d, nil)
	d.Stop(refusal.Errorf(rpc.NotFound, "a reload has removed the plugin"), false)
	go func() {
		if d.Wait(); !h.closing() { // Close flushes only the logs of the deployments it finds.
			ctx, cancel := context.WithTimeout(h.open, flushTimeout)
			defer cancel()
			d.plugin.log.Flush(ctx)
		}
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.deployments, d)
	}()
}

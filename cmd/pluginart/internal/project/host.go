package project

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"strings"
	"time"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// patience is how long plugins may take to stop before the user hears of it.
const patience = 2 * time.Second

// withHost runs f with a host that starts only the plugins that f uses.
func withHost(ctx context.Context, manifestPath string, log *slog.Logger, f func(*host.Host) error, opts ...host.Option) error {
	h, err := host.Open(ctx, manifestPath, append(opts, host.WithLazyStart(), host.WithLogger(log))...)
	if err != nil {
		return err
	}
	return closeAfter(ctx, h, log, f(h))
}

// closeAfter closes a host, whose use ended with err.
func closeAfter(ctx context.Context, h *host.Host, log *slog.Logger, err error) error {
	if rpc.CodeOf(err) == rpc.DeadlineExceeded || ctx.Err() != nil {
		return errors.Join(err, closeAbandoned(ctx, h, log))
	}
	return errors.Join(err, h.Close())
}

// closeAbandoned closes a host whose call was given up, and whose handler may
// ignore that. After Ctrl-C it says what it waits for. After a timeout it stops
// waiting, and the plugins end with this process.
func closeAbandoned(ctx context.Context, h *host.Host, log *slog.Logger) error {
	closed := make(chan error, 1)
	go func() { closed <- h.Close() }()
	select {
	case err := <-closed:
		return err
	case <-time.After(patience):
	}
	if ctx.Err() == nil {
		log.WarnContext(ctx, "the plugin has not stopped, and is cut off; a handler should return when its context ends")
		return nil
	}
	log.InfoContext(ctx, "waiting for the plugins to stop, for up to their shutdown_timeout; press Ctrl-C again to end now")
	return <-closed
}

// WithPlugin runs f with one of the manifest's plugins and its description.
func WithPlugin(ctx context.Context, manifestPath, name string, log *slog.Logger, f func(*host.Plugin, *describe.Plugin) error, opts ...host.Option) error {
	m, err := manifest.Load(manifestPath)
	if err != nil {
		return err
	}
	return withHost(ctx, manifestPath, log, func(h *host.Host) error {
		p, err := h.Lookup(name)
		if err != nil {
			return err
		}
		description, err := describePlugin(ctx, p)
		if err != nil {
			return explainUnbuilt(m, name, err)
		}
		warnOfStaleBuild(ctx, m, description, log)
		return f(p, description)
	}, opts...)
}

// WithProgram is [WithPlugin] for a program that no manifest lists.
func WithProgram(ctx context.Context, path string, log *slog.Logger, f func(*host.Plugin, *describe.Plugin) error, opts ...host.Option) error {
	path, err := fspath.Abs(path)
	if err != nil {
		return err
	}
	name := strings.TrimSuffix(filepath.Base(path), ".exe")
	if manifest.CheckName(name) != nil {
		name = "plugin"
	}
	h, err := host.New(ctx, []host.Spec{{Name: name, Path: path}}, append(opts, host.WithLogger(log))...)
	if err != nil {
		return err
	}
	description, err := describePlugin(ctx, h.Plugin(name))
	if err == nil {
		err = f(h.Plugin(name), description)
	}
	return closeAfter(ctx, h, log, err)
}

// Describe returns what a plugin offers. It starts the plugin only if the cache does not know.
func Describe(ctx context.Context, manifestPath, name string, log *slog.Logger) (description *describe.Plugin, err error) {
	err = WithPlugin(ctx, manifestPath, name, log, func(_ *host.Plugin, d *describe.Plugin) error {
		description = d
		return nil
	})
	return description, err
}

// List describes every plugin. One that fails is listed with its error, which is also returned unless it is optional.
func List(ctx context.Context, manifestPath string, log *slog.Logger) (plugins []*describe.Plugin, err error) {
	err = withHost(ctx, manifestPath, log, func(h *host.Host) error {
		var errs []error
		plugins = []*describe.Plugin{}
		for _, p := range h.Plugins() {
			description, err := describePlugin(ctx, p)
			if err != nil {
				description = &describe.Plugin{Name: p.Name(), Err: err}
			}
			if p.Spec().Optional && ctx.Err() == nil {
				err = nil // The log has it.
			}
			plugins, errs = append(plugins, description), append(errs, err)
		}
		return errors.Join(errs...)
	})
	return plugins, err
}

func describePlugin(ctx context.Context, p *host.Plugin) (*describe.Plugin, error) {
	services, err := p.Describe(ctx)
	if err != nil {
		return nil, err
	}
	description, err := describe.New(p.Name(), services)
	if err == nil {
		description.Version = p.Status().Version
	}
	return description, err
}

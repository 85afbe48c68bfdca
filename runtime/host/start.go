package host

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/host/internal/contract"
	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// start launches a process and makes it ready for calls. On an error, it leaves none behind.
func (s *slot) start(ctx context.Context) (*instance, error) {
	pl := s.pool
	launching, cancel := context.WithTimeout(ctx, pl.spec.StartupTimeout)
	defer cancel()
	link, err := s.launcher.Launch(launching, pl.plugin.log)
	if err != nil {
		return nil, err
	}
	if link.Debugged {
		pl.plugin.log.Note(slog.LevelInfo, "attached; the program is not checked, and health checks are off", "to", s.launcher.String())
	} else {
		ctx = launching
	}
	in := newInstance(pl, link, s.launcher.String())
	step := "complete the handshake"
	if err = in.dial(launching); err == nil {
		step = "finish starting"
		err = in.prepare(ctx)
	}
	if err != nil {
		return nil, in.abandon(step, err, launching.Err() != nil && (in.conn == nil || !link.Debugged))
	}
	return in, nil
}

func (in *instance) dial(ctx context.Context) error {
	spec := in.pool.spec
	c, err := conn.Dial(ctx, in.link.Transport, conn.Options{
		Plugin:          spec.Name,
		Token:           in.link.Token,
		Services:        in.pool.plugin.host.services.offer.Infos(),
		Handler:         rpc.ConnFunc(in.serveWhenChecked),
		Release:         in.pool.plugin.host.services.local,
		MaxMessageBytes: spec.MaxMessageBytes,
		MaxCalls:        spec.MaxCalls,
		ConfigLifetime:  spec.ConfigLifetime,
		SharedMemory:    in.link.SharedMemory,
		Stray:           in.link.Stray,
		Log:             in.pool.plugin.host.logger.With("plugin", spec.Name),
		OnKeep:          in.kept.Store,
	})
	if in.conn = c; err == nil {
		go in.awaitGoodbye()
	}
	return err
}

// serveWhenChecked holds back the calls of a process until its contracts are accepted.
func (in *instance) serveWhenChecked(ctx context.Context, call *rpc.Call) error {
	if !closed(in.checked) {
		select {
		case <-in.checked:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return in.serve(ctx, call)
}

// prepare takes a process from the handshake to where it may be called.
func (in *instance) prepare(ctx context.Context) error {
	configs, err := in.checkContracts()
	if err != nil {
		return launch.Permanent(err)
	}
	close(in.checked)
	if err := in.conn.Start(ctx); err != nil {
		return fmt.Errorf("its start hook: %w", err)
	}
	for _, service := range in.offer.Infos() {
		config, ok := configs[service]
		if !ok {
			continue
		}
		err := in.conn.SetDefaultConfig(ctx, "", service, config)
		if e := rpc.AsError(err); e != nil && e.Code == rpc.InvalidArgument {
			return launch.Permanent(rpc.Errorf(e.Code, "config of %s: %s", service.Name, e.Message))
		} else if e != nil {
			return fmt.Errorf("config of %s: %w", service.Name, err)
		}
	}
	return in.runHooks(ctx)
}

// checkContracts accepts or refuses what the process serves, and encodes the
// configuration for it.
func (in *instance) checkContracts() (configs map[*rpc.ServiceInfo]rpc.Config, err error) {
	p, spec := in.pool.plugin, in.pool.spec
	if in.offer, err = contract.Verify(in.conn.Services()); err != nil {
		return nil, err
	}
	err = in.offer.Pin(spec.ContractHash)
	for _, service := range slices.Concat(p.host.required[p.name], *p.used.Load()) {
		if err == nil {
			err = in.offer.CheckService(service, spec.compatible())
		}
	}
	if err != nil {
		return nil, rpc.Errorf(rpc.ContractMismatch, "%s is refused: %s", in.name, rpc.AsError(err).Message)
	}
	return in.offer.Configs(spec.Config)
}

// runHooks runs the host's start hooks on a goroutine of their own, so that one
// that ignores its context holds up neither a restart nor Close.
func (in *instance) runHooks(ctx context.Context) error {
	p := in.pool.plugin
	hooks := p.host.hooks[p.name]
	if len(hooks) == 0 {
		return nil
	}
	from := in.enter(ctx, false)
	defer from.leave()
	done := make(chan error, 1)
	in.hooking.Store(true)
	defer in.hooking.Store(false)
	go func() {
		err := errors.New("it ended its goroutine")
		defer func() {
			if value := recover(); value != nil {
				err = fmt.Errorf("panic: %v\n%s", value, debug.Stack())
			}
			done <- err
		}()
		for _, hook := range hooks {
			if failure := hook(from, in.pinned()); failure != nil {
				err = failure
				return
			}
		}
		err = nil
	}()
	var err error
	select {
	case err = <-done:
	case <-ctx.Done():
		err = ctx.Err()
	case <-in.conn.Done():
		err = in.conn.Err()
	}
	if err != nil {
		return fmt.Errorf("the host's OnStart hook: %w", err)
	}
	return nil
}

// abandon ends a process that could not be started, and says why.
func (in *instance) abandon(step string, err error, timedOut bool) error {
	exited := !timedOut && (in.conn == nil || in.lost()) && in.awaitExit()
	in.destroy()
	switch {
	case launch.IsPermanent(err):
	case rpc.CodeOf(err) == rpc.Unauthenticated:
		refusal, _ := errors.AsType[*rpc.Error](err) // Only one of these has that code.
		err = launch.Permanent(rpc.Errorf(rpc.Unauthenticated, "%s refused the host: %s", in.name, refusal.Message))
	case timedOut:
		err = fmt.Errorf("%s did not %s within startup_timeout (%s)%s", in.name, step, in.pool.spec.StartupTimeout, in.stderr())
	case errors.Is(err, wire.ErrProtocol):
		err = fmt.Errorf("%s could not %s: %w%s", in.name, step, err, in.stderr())
	case exited && in.link.Process.Exit().Success && in.conn == nil:
		err = fmt.Errorf("%s exited with status 0 and no handshake; is it a pluginart plugin?%s", in.name, in.stderr())
	case exited:
		err = fmt.Errorf("%s ended (%s) before it could %s%s", in.name, in.link.Process.Exit().Status, step, in.stderr())
	default:
		err = fmt.Errorf("%s could not %s: %w%s", in.name, step, err, in.stderr())
	}
	return in.end(err)
}

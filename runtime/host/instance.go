package host

import (
	"context"
	"fmt"
	"slices"

	"github.com/pluginart/pluginart/runtime/host/internal/contract"
	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/host/internal/supervise"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/frame"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// instance is the host's side of one process: it checks and prepares that, and serves its calls.
type instance struct {
	plugin  *Plugin
	spec    *Spec
	process *supervise.Process
	checked context.Context // ends when its contracts are accepted
	accept  context.CancelFunc
}

// instanceAt returns the instance whose call or start hook the frame is, or nil.
func instanceAt(f *frame.Frame) *instance {
	if in, ok := f.Peer.(*instance); ok {
		return in
	}
	in, _ := f.Data.(*instance)
	return in
}

func (d *deployment) attend(process *supervise.Process) (conn.Options, func(context.Context) error) {
	h, in := d.plugin.host, &instance{plugin: d.plugin, spec: d.spec, process: process}
	in.checked, in.accept = context.WithCancel(context.Background())
	services := slices.DeleteFunc(h.services.offer.Infos(), func(s *rpc.ServiceInfo) bool { return !d.spec.mayCall(s.Name) })
	return conn.Options{
		Plugin: d.spec.Name, Peer: in, Handler: in, Log: h.logger.With("plugin", d.spec.Name),
		Services: services, Release: h.services.local,
		MaxMessageBytes: d.spec.MaxMessageBytes, MaxCalls: d.spec.MaxCalls, ConfigLifetime: d.spec.ConfigLifetime,
	}, in.prepare
}

// prepare takes a process from the handshake to where it may be called.
func (in *instance) prepare(ctx context.Context) error {
	configs, err := in.checkContracts()
	if err != nil {
		return launch.Permanent(err)
	}
	in.accept()
	if greeted := in.plugin.host.greeted; greeted != nil {
		greeted(in.process.Offer.Infos())
	}
	c := in.process.Conn
	if err := c.Start(ctx); err != nil {
		return fmt.Errorf("its start hook: %w", err)
	}
	for _, service := range in.process.Offer.Infos() {
		config, ok := configs[service]
		if !ok {
			continue
		}
		err := c.SetDefaultConfig(ctx, "", service, config)
		if e := rpc.AsError(err); e != nil && e.Code == rpc.InvalidArgument {
			return launch.Permanent(rpc.Errorf(e.Code, "config of %s: %s", service.Name, e.Message))
		} else if e != nil {
			return fmt.Errorf("config of %s: %w", service.Name, err)
		}
	}
	for _, hook := range in.plugin.host.hooks[in.spec.Name] {
		if err := in.runHook(ctx, hook); err != nil {
			return fmt.Errorf("the host's OnStart hook: %w", err)
		}
	}
	return nil
}

// checkContracts accepts or refuses what the process serves, and encodes the
// configuration for it.
func (in *instance) checkContracts() (configs map[*rpc.ServiceInfo]rpc.Config, err error) {
	p, spec := in.plugin, in.spec
	offer, err := contract.Verify(in.process.Conn.Services())
	if err != nil {
		return nil, err
	}
	in.process.Offer, in.process.Compatible = offer, spec.compatible()
	if err := p.judge(spec, offer, *p.used.Load()); err != nil {
		return nil, rpc.Errorf(rpc.ContractMismatch, "%s is refused: %s", in.process.Name, rpc.AsError(err).Message)
	}
	return offer.Configs(spec.Config)
}

// judge fails unless the offer has the spec's hash, the services that the host requires, and these.
func (p *Plugin) judge(spec *Spec, offer *contract.Set, services []*rpc.ServiceInfo) error {
	err := offer.Pin(spec.ContractHash)
	for _, service := range slices.Concat(p.host.required[p.name], services) {
		if err == nil {
			err = offer.CheckService(service, spec.compatible())
		}
	}
	return err
}

// runHook does not wait for a hook that ignores its context, which would hold up a restart or Close.
func (in *instance) runHook(ctx context.Context, hook func(context.Context, rpc.Conn) error) error {
	work := frame.Begin(ctx, in)
	defer work.End()
	select {
	case err := <-in.plugin.host.apart("an OnStart hook", func() error { return hook(work, in.plugin.intercepted(in.process.Member)) }):
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-in.process.Conn.Done():
		return in.process.Conn.Err()
	}
}

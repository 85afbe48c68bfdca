package host

import (
	"context"
	"log/slog"
	"slices"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/host/internal/output"
	"github.com/pluginart/pluginart/runtime/host/internal/pool"
	"github.com/pluginart/pluginart/runtime/host/internal/supervise"
	"github.com/pluginart/pluginart/runtime/internal/tenant"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Plugin is an [rpc.Conn] to a plugin, whichever processes serve it at the time.
// It stays good across restarts and reloads.
type Plugin struct {
	_ [0]func() // Not comparable, so that fields of any type can be added.

	host   *Host
	name   string
	entry  rpc.Conn // the interceptors, then route
	log    *output.Log
	pool   *pool.Pool
	calls  *pool.Gate // those that Close waits for
	record supervise.Record

	deployment atomic.Pointer[deployment]         // nil if this value is not in the roster
	used       atomic.Pointer[[]*rpc.ServiceInfo] // what the host has called, and so requires
}

func (h *Host) newPlugin(name string) *Plugin {
	p := &Plugin{host: h, name: name, log: output.NewLog(h.logger, name), pool: pool.New(name), calls: pool.NewGate()}
	p.entry = p.intercepted(nil)
	p.used.Store(new([]*rpc.ServiceInfo))
	return p
}

// Name returns the name that the host knows the plugin by.
func (p *Plugin) Name() string { return p.name }

// Spec returns the settings that the plugin has now, with the defaults filled in, or the
// zero Spec if the host has no such plugin. What its fields refer to must not be changed.
func (p *Plugin) Spec() Spec {
	if d, err := p.current(); err == nil {
		return *d.spec
	}
	return Spec{}
}

// current returns the deployment that serves the plugin's name now.
func (p *Plugin) current() (*deployment, error) {
	for {
		if d := p.deployment.Load(); d != nil {
			return d, nil
		}
		var err error
		if p, err = p.host.Lookup(p.name); err != nil {
			return nil, err
		}
	}
}

// Services returns what the plugin serves, starting it if need be.
func (p *Plugin) Services(ctx context.Context) ([]*rpc.ServiceInfo, error) {
	d, m, err := p.await(ctx)
	if err != nil {
		return nil, err
	}
	if client := tenant.Greeted(ctx); client != nil {
		for _, service := range m.Offer.Infos() {
			d.plugin.use(service)
		}
		if m.Offer.Caches() {
			client.Peers = d.peers()
		}
		if len(d.Slots()) == 1 {
			client.Process, client.Serving = pin{d.plugin, m}, m.Open
		}
	}
	return m.Offer.Infos(), nil
}

// Describe is [Plugin.Services] that avoids a start where it can. A host that has
// a manifest keeps descriptions on disk, and trusts one until the program changes.
func (p *Plugin) Describe(ctx context.Context) ([]*rpc.ServiceInfo, error) {
	d, err := p.current()
	if err != nil {
		return nil, p.named(err)
	}
	program := d.Program()
	if infos, version, ok := p.host.registry.Load(p.name, program); ok && program != "" {
		d.described.Store(&version)
		return infos, nil
	}
	_, m, err := p.await(ctx)
	if err != nil {
		return nil, err
	}
	if m.Program != "" {
		if err := p.host.registry.Store(p.name, m.Program, m.Conn.PeerVersion(), m.Offer.Infos()); err != nil {
			p.log.Note(slog.LevelDebug, "description not cached", "error", err)
		}
	}
	return m.Offer.Infos(), nil
}

// Revive starts the instances that are idle or failed, with a full restart budget,
// and returns when all are ready or one has failed to start.
func (p *Plugin) Revive(ctx context.Context) error {
	for !p.host.closing() {
		d, err := p.current()
		if err == nil {
			err = d.Start(ctx)
		}
		if err == nil || d == nil || d.plugin.deployment.Load() == d {
			return p.named(err)
		}
	}
	return p.named(errClosed())
}

// Pin returns a connection to one process of the plugin, starting it if need be.
// Use it for calls that share state which the process holds: once that process is
// stopped or lost, they fail with [rpc.Unavailable] and do not reach its successor.
// They bypass the cache. A pin does not keep an idle plugin running.
func (p *Plugin) Pin(ctx context.Context) (rpc.Conn, error) {
	d, m, err := p.await(ctx)
	if err != nil {
		return nil, err
	}
	return d.plugin.intercepted(m), nil
}

// named returns err as an error of this plugin. It leaves nil alone.
func (p *Plugin) named(err error) error {
	if err == nil {
		return nil
	}
	e := rpc.AsError(err)
	e.Plugin = p.name
	return e
}

// maxUsed bounds the contracts remembered for a plugin.
const maxUsed = 256

// use notes that the host depends on a service, which later processes must then serve.
func (p *Plugin) use(service *rpc.ServiceInfo) {
	for service.Contract != nil {
		used := p.used.Load()
		for _, known := range *used {
			if known == service || known.Name == service.Name && known.Contract.Hash == service.Contract.Hash {
				return
			}
		}
		if len(*used) == maxUsed || p.used.CompareAndSwap(used, new(append(slices.Clip(*used), service))) {
			return
		}
	}
}

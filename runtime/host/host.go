// Package host starts plugins, supervises them and routes calls to them.
//
//	h, err := host.Open(ctx, "pluginart.toml")
//	if err != nil { ... }
//	defer h.Close()
//	client := greeter.NewGreeterClient(h.Plugin("greeter"))
//
// Every method of a [Host] and a [Plugin] is safe for concurrent use.
package host

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pluginart/pluginart/internal/hosttrace"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/suggest"
	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/host/internal/memo"
	"github.com/pluginart/pluginart/runtime/host/internal/queue"
	"github.com/pluginart/pluginart/runtime/host/internal/registry"
	"github.com/pluginart/pluginart/runtime/internal/chain"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Host is a set of supervised plugins, and the services that they may call.
type Host struct {
	options
	attach   map[string]launch.Attach
	services *services
	cache    *memo.Cache
	events   *queue.Queue[Event] // nil if nobody listens

	open     context.Context // ends when Close begins
	shut     context.CancelFunc
	close    func() error
	updating chan struct{} // held by the one update under way
	update   chain.Goal
	roster   atomic.Pointer[roster]

	mu          sync.Mutex
	deployments map[*deployment]struct{} // all that may have processes
}

// roster is the host's plugins at one moment. It never changes.
type roster struct {
	list   []*Plugin
	byName map[string]*Plugin
	// generation is that of the plugins which it lacks.
	generation context.Context
	end        context.CancelFunc
}

func (h *Host) setRoster(list []*Plugin) {
	r := &roster{list: list, byName: make(map[string]*Plugin, len(list))}
	r.generation, r.end = context.WithCancel(h.open)
	for _, p := range list {
		r.byName[p.name] = p
	}
	if old := h.roster.Swap(r); old != nil {
		old.end()
	}
}

// Open is [New] with the plugins of a manifest.
func Open(ctx context.Context, manifestPath string, opts ...Option) (*Host, error) {
	m, err := manifest.Load(manifestPath)
	if err != nil {
		return nil, err
	}
	specs, err := specsOf(m)
	if err != nil {
		return nil, err
	}
	fromManifest := func(o *options) {
		o.manifest, o.registry, o.cacheBytes = absoluteManifest(m), registry.Open(m.Dir), m.CacheBytes
	}
	return New(ctx, specs, append([]Option{fromManifest}, opts...)...)
}

// New starts the plugins that are not lazy, all at once, and returns when they
// are ready. If any that is not optional fails to start, it stops the others and reports each failure.
//
// Ctx bounds only the start. The plugins run until [Host.Close].
func New(ctx context.Context, specs []Spec, opts ...Option) (*Host, error) {
	h := &Host{options: newOptions(opts), updating: make(chan struct{}, 1), deployments: map[*deployment]struct{}{}}
	h.greeted, _ = ctx.Value(hosttrace.HandshakeKey{}).(func([]*rpc.ServiceInfo))
	var err error
	if h.attach, err = launch.ParseAttach(os.Getenv(launch.AttachVariable)); err != nil {
		return nil, err
	}
	if h.services, err = newServices(&h.options); err != nil {
		return nil, err
	}
	h.cache, h.events = memo.New(h.cacheBytes), h.newEventQueue()
	h.open, h.shut = context.WithCancel(context.Background())
	h.close, h.update.Name = sync.OnceValue(h.stop), "a reload"
	h.setRoster(nil)
	if err := h.Update(ctx, specs); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	for name := range h.attach {
		if _, err := h.Lookup(name); err != nil {
			h.logger.WarnContext(ctx, launch.AttachVariable+" names a plugin that this host does not have", "plugin", name)
		}
	}
	if h.reloads != nil {
		go h.followSignals()
	}
	return h, nil
}

// Plugin returns the plugin of that name. It is never nil: while the host has no
// such plugin, calls through it fail with [rpc.NotFound].
func (h *Host) Plugin(name string) *Plugin {
	if p := h.roster.Load().byName[name]; p != nil {
		return p
	}
	return h.newPlugin(name)
}

// Lookup is [Host.Plugin] with an error, of code [rpc.NotFound], for an unknown name.
func (h *Host) Lookup(name string) (*Plugin, error) {
	r := h.roster.Load()
	if p := r.byName[name]; p != nil {
		return p, nil
	}
	names := make([]string, len(r.list))
	for i, p := range r.list {
		names[i] = p.name
	}
	return nil, refusal.Errorf(rpc.NotFound, "there is no plugin %q%s", name, hint(name, names))
}

func hint(name string, names []string) string {
	if near, ok := suggest.Closest(name, names); ok {
		return fmt.Sprintf("; did you mean %q?", near)
	}
	if len(names) > 0 && len(names) <= 8 {
		return fmt.Sprintf("; the plugins are %q", names)
	}
	return ""
}

// Plugins returns the plugins in the order they were listed.
func (h *Host) Plugins() []*Plugin { return slices.Clone(h.roster.Load().list) }

func (h *Host) closing() bool { return h.open.Err() != nil }

func errClosed() *rpc.Error { return refusal.Errorf(rpc.Unavailable, "the host is closed") }

package host

import (
	"cmp"
	"context"
	"log/slog"
	"os"

	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/runtime/host/internal/registry"
	"github.com/pluginart/pluginart/runtime/internal/rescue"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Option changes how a [Host] works. Those that take lists or functions add up
// when they are given more than once.
type Option func(*options)

type options struct {
	logger              *slog.Logger
	local               []*rpc.Service
	served              []served
	fallback            rpc.Conn
	clientInterceptors  []rpc.Interceptor
	serviceInterceptors []rpc.Interceptor
	listeners           []func(Event)
	required            map[string][]*rpc.ServiceInfo
	hooks               map[string][]func(context.Context, rpc.Conn) error
	cacheBytes          int64
	lazy                bool
	resolver            Resolver
	reloads             <-chan os.Signal

	manifest string
	registry *registry.Registry
	greeted  func([]*rpc.ServiceInfo) // see hosttrace.HandshakeKey
}

type served struct {
	info *rpc.ServiceInfo
	conn rpc.Conn
}

func newOptions(opts []Option) options {
	o := options{
		required:   map[string][]*rpc.ServiceInfo{},
		hooks:      map[string][]func(context.Context, rpc.Conn) error{},
		cacheBytes: manifest.DefaultCacheBytes,
	}
	for _, opt := range opts {
		opt(&o)
	}
	o.logger = rescue.Logger(cmp.Or(o.logger, slog.Default()))
	return o
}

// WithLogger sets where the plugins' output and the host's own records go.
// The default is [slog.Default].
func WithLogger(logger *slog.Logger) Option {
	return func(o *options) { o.logger = logger }
}

// WithServices offers services for every plugin to call. A handler learns which
// plugin calls it from [Caller].
func WithServices(services ...*rpc.Service) Option {
	return func(o *options) {
		o.local = append(o.local, services...)
	}
}

// WithServiceConn is [WithServices] for services that run behind a connection.
func WithServiceConn(services []*rpc.ServiceInfo, conn rpc.Conn) Option {
	return func(o *options) {
		for _, info := range services {
			o.served = append(o.served, served{info, conn})
		}
	}
}

// WithFallback hands conn the plugins' calls to services that the host does not
// offer. Checking their contracts is up to conn.
func WithFallback(conn rpc.Conn) Option {
	return func(o *options) { o.fallback = conn }
}

// WithClientInterceptors runs interceptors around every call to a plugin, whether
// the host or another plugin makes it. They run once, outside the cache and retries.
func WithClientInterceptors(interceptors ...rpc.Interceptor) Option {
	return func(o *options) { o.clientInterceptors = append(o.clientInterceptors, interceptors...) }
}

// WithServiceInterceptors runs interceptors around every call to the host's services.
func WithServiceInterceptors(interceptors ...rpc.Interceptor) Option {
	return func(o *options) { o.serviceInterceptors = append(o.serviceInterceptors, interceptors...) }
}

// WithEvents reports each [Event] to listen, one at a time and in order. It may
// call the host. If it falls 4096 events behind, later ones are dropped and counted in the log.
func WithEvents(listen func(Event)) Option {
	return func(o *options) { o.listeners = append(o.listeners, listen) }
}

// WithCacheBytes bounds the replies kept for cached methods. The default is the
// manifest's, or 64 MiB; 0 keeps none.
func WithCacheBytes(n int64) Option {
	return func(o *options) { o.cacheBytes = n }
}

// WithLazyStart makes every plugin lazy, so that only those in use are started.
func WithLazyStart() Option {
	return func(o *options) { o.lazy = true }
}

// Require refuses any process of the plugin that does not serve these services
// under an acceptable contract. Without it, the first call finds that out.
func Require(plugin string, services ...*rpc.ServiceInfo) Option {
	return func(o *options) { o.required[plugin] = append(o.required[plugin], services...) }
}

// OnStart runs hook for each new process of the plugin, after its configuration
// and before any other call reaches it. Calls through conn go to that process
// only. An error fails the start; the startup timeout covers the hook.
func OnStart(plugin string, hook func(ctx context.Context, conn rpc.Conn) error) Option {
	return func(o *options) { o.hooks[plugin] = append(o.hooks[plugin], hook) }
}

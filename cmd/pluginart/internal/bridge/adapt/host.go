package adapt

import (
	"context"
	"log/slog"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Open returns a bridge's host. It starts no plugin, so that a broken one fails only
// the calls made to it. The plugins' calls to their host go to callbacks.
func Open(ctx context.Context, manifest string, log *slog.Logger, callbacks rpc.Conn, more ...host.Option) (*host.Host, error) {
	return host.Open(ctx, manifest, append([]host.Option{host.WithLazyStart(), host.WithLogger(log), host.WithFallback(callbacks)}, more...)...)
}

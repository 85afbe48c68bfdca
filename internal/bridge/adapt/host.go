package adapt

import (
	"context"
	"log/slog"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Host is a bridge's host, with the manifest's entries.
type Host struct {
	*host.Host
	Specs []host.Spec
}

// Open starts no plugin, so that a broken one fails only the calls made to it.
// The plugins' calls to their host go to callbacks.
func Open(ctx context.Context, manifest string, log *slog.Logger, callbacks rpc.Conn, more ...host.Option) (*Host, error) {
	specs, err := host.ReadManifest(manifest)
	if err != nil {
		return nil, err
	}
	h, err := host.Open(ctx, manifest, append([]host.Option{host.WithLazyStart(), host.WithLogger(log), host.WithFallback(callbacks)}, more...)...)
	if err != nil {
		return nil, err
	}
	return &Host{h, specs}, nil
}

// ManifestConfig returns the config that the manifest gives a plugin.
func (h *Host) ManifestConfig(plugin string) map[string]any {
	for _, spec := range h.Specs {
		if spec.Name == plugin {
			return spec.Config
		}
	}
	return nil
}

package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/pluginart/pluginart/bench/gen/echo"
	"github.com/pluginart/pluginart/bench/internal/work"
	"github.com/pluginart/pluginart/runtime/host"
)

var (
	pluginart       = pluginartSystem("pluginart", "")
	pluginartSocket = pluginartSystem("pluginart, no shared memory", `transport = "socket"`)
)

func pluginartSystem(name, settings string) system {
	return system{name, func(b *bench, n needs) (*pair, error) {
		program, err := b.program("plugins/pluginart")
		if err != nil {
			return nil, err
		}
		return b.openWith(fmt.Sprintf("path = %q\nenv = { %s = %q }\n%s", program, work.Variable, n.work, settings))
	}}
}

type mirror struct{}

func (mirror) Echo(_ context.Context, req *echo.Data) (*echo.Data, error) { return req, nil }

// manifest writes a manifest whose one plugin, echo, has these settings.
func (b *bench) manifest(name, settings string) (string, error) {
	path := filepath.Join(b.dir, name)
	return path, os.WriteFile(path, []byte("version = 1\n[[plugins]]\nname = \"echo\"\n"+settings+"\n"), 0o600)
}

var warnings = host.WithLogger(slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn})))

func (b *bench) openWith(settings string) (*pair, error) {
	manifest, err := b.manifest("pluginart.toml", settings)
	if err != nil {
		return nil, err
	}
	return openPluginart(manifest)
}

func openPluginart(manifest string) (*pair, error) {
	h, err := host.Open(context.Background(), manifest, warnings, host.WithServices(echo.NewMirrorService(mirror{})))
	if err != nil {
		return nil, err
	}
	client := echo.NewEchoClient(h.Plugin("echo"))
	unary := func(method func(context.Context, *echo.Data) (*echo.Data, error)) call {
		return func(ctx context.Context, _ int, data []byte) ([]byte, error) {
			res, err := method(ctx, &echo.Data{Data: data})
			if err != nil {
				return nil, err
			}
			return res.Data, nil
		}
	}
	return &pair{
		echo: unary(client.Echo), relay: unary(client.Relay),
		stream: func(ctx context.Context, count int, data []byte, each func([]byte) error) error {
			for item, err := range client.Stream(ctx, &echo.Repeat{Count: uint32(count), Data: data}) {
				if err == nil {
					err = each(item.Data)
				}
				if err != nil {
					return err
				}
			}
			return nil
		},
		pids: []int{h.Plugin("echo").Status().PID},
		stop: func() { _ = h.Close() },
	}, nil
}

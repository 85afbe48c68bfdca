// The echo plugin on pluginart.
package main

import (
	"context"

	"github.com/pluginart/pluginart/bench/gen/echo"
	"github.com/pluginart/pluginart/bench/internal/work"
	"github.com/pluginart/pluginart/runtime/plugin"
)

type handler struct{}

func (handler) Echo(_ context.Context, req *echo.Data) (*echo.Data, error) {
	work.Do()
	return req, nil
}

func (handler) Stream(_ context.Context, req *echo.Repeat, send func(*echo.Data) error) error {
	for range req.Count {
		if err := send(&echo.Data{Data: req.Data}); err != nil {
			return err
		}
	}
	return nil
}

func (handler) Relay(ctx context.Context, req *echo.Data) (*echo.Data, error) {
	return echo.NewMirrorClient(plugin.Host(ctx)).Echo(ctx, req)
}

func main() { plugin.Main(echo.NewEchoService(handler{})) }

// The echo plugin on go-plugin, over gRPC.
package main

import (
	"github.com/hashicorp/go-plugin"

	"github.com/pluginart/pluginart/bench/internal/goplugin"
)

func main() {
	plugin.Serve(&plugin.ServeConfig{
		HandshakeConfig: goplugin.Handshake,
		Plugins:         plugin.PluginSet{"echo": goplugin.GRPC{}},
		GRPCServer:      plugin.DefaultGRPCServer,
	})
}

package cli

import (
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix"
)

func bridgeAPISIXCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apisix",
		Short: "Run the manifest's plugins as APISIX's plugin runner",
		Long: `Be the external plugin runner of Apache APISIX. Name this command in APISIX's
ext-plugin.cmd, and a route can list any plugin of the manifest that is an HTTP
filter. "pluginart new NAME --for apisix" makes one.

It listens on APISIX_LISTEN_ADDRESS and honours APISIX_CONF_EXPIRE_TIME, both of
which APISIX sets. On SIGHUP it reloads changed plugins, and starts failed ones again.`,
		Example: `  pluginart bridge apisix --manifest /opt/filters/pluginart.toml
  APISIX_LISTEN_ADDRESS=unix:/tmp/runner.sock pluginart bridge apisix`,
		Args: arguments(0, 0),
	}
	var bridge apisix.Bridge
	find, handler := manifestFlag(cmd), logFlag(cmd)
	cmd.Flags().DurationVar(&bridge.Timeout, "timeout", 30*time.Second, "refuse a request whose filters together take longer")
	cmd.Flags().StringVar(&bridge.Group, "group", "", "let only the group `NAME`, that of nginx's workers, use the socket")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if bridge.Timeout <= 0 || bridge.Timeout >= time.Minute {
			return usagef("--timeout must be above 0 and below 1m, after which APISIX gives up")
		}
		if bridge.Manifest, err = find(); err != nil {
			return err
		}
		outliveReaders()
		bridge.Logger, bridge.Reloads = slog.New(handler()), hangups()
		return bridge.Serve(cmd.Context())
	}
	return cmd
}

package cli

import "github.com/spf13/cobra"

func bridgeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bridge",
		Short: "Run plugins under Nushell, APISIX or Hipcheck",
		Long: `A bridge is a pluginart host that speaks another host's plugin protocol on its
other side. The plugin runs unchanged and stays supervised.`,
		Example: `  pluginart bridge nushell hello --install bin
  pluginart bridge apisix
  pluginart bridge hipcheck hello --install dist`,
	}
	cmd.AddCommand(bridgeAPISIXCommand(), bridgeNushellCommand())
	cmd.AddCommand(bridgeHipcheckCommand())
	return cmd
}

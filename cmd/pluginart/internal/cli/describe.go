package cli

import (
	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/runtime/host"
)

func describeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "describe PLUGIN",
		Short: "Show a plugin's services and their types",
		Long:  "Show a plugin's services and their types, and its rights if they are limited. The plugin is started only if its description is not cached.\nPLUGIN is a name in the manifest or, if it has a slash, a program's path.",
		Example: `  pluginart describe hello
  pluginart describe ./bin/hello
  pluginart describe hello --format json`,
		Args: arguments(1, 1),
	}
	find, logger, output := manifestFlag(cmd), verboseFlag(cmd), outputFlag(cmd)
	completeTarget(cmd, find, false)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withTarget(cmd.Context(), find, args[0], logger(), func(p *host.Plugin, plugin *describe.Plugin) error {
			plugin.Rights = describe.RightsOf(p.Spec())
			return output(plugin.Text(), plugin)
		})
	}
	return cmd
}

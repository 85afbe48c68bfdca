package cli

import (
	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/project"
)

func describeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "describe PLUGIN",
		Short: "Show a plugin's services and their types",
		Long:  "Show a plugin's services and their types. The plugin is started only if its description is not cached.",
		Example: `  pluginart describe hello
  pluginart describe hello --format json`,
		Args: arguments(1, 1),
	}
	find, logger, output := manifestFlag(cmd), verboseFlag(cmd), outputFlag(cmd)
	completePlugins(cmd, find)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path, err := find()
		if err != nil {
			return err
		}
		plugin, err := project.Describe(cmd.Context(), path, args[0], logger())
		if err != nil {
			return err
		}
		return output(plugin.Text(), plugin)
	}
	return cmd
}

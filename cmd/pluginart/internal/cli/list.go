package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/project"
)

func listCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the manifest's plugins and their methods",
		Long:  "List the manifest's plugins and their methods. A plugin is started only if its description is not cached.",
		Example: `  pluginart list
  pluginart list --format json`,
		Args: arguments(0, 0),
	}
	find, logger, output := manifestFlag(cmd), verboseFlag(cmd), outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		path, err := find()
		if err != nil {
			return err
		}
		plugins, err := project.List(cmd.Context(), path, logger())
		if plugins == nil {
			return err
		}
		return errors.Join(output(describe.Table(plugins), plugins), err)
	}
	return cmd
}

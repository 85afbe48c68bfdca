package cli

import (
	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/project"
)

func buildCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "build [PLUGIN...]",
		Short: "Run each plugin's build command",
		Long:  "Run the build command of every plugin, or of those named, in the manifest's folder.",
		Example: `  pluginart build
  pluginart build hello`,
	}
	find := manifestFlag(cmd)
	completePlugins(cmd, find)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		m, err := loadManifest(find)
		if err != nil {
			return err
		}
		return project.Build(cmd.Context(), m, args, cmd.ErrOrStderr())
	}
	return cmd
}

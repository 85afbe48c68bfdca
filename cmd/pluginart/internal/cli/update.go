package cli

import "github.com/spf13/cobra"

func updateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "update [PLUGIN...]",
		Short: "Move installed plugins to their newest allowed version",
		Long: `Move every installed plugin, or those named, to the newest release within its version,
and never backwards. A running host takes that up when it reloads.`,
		Example: `  pluginart update
  pluginart update hello --yes`,

		SuggestFor: []string{"upgrade"},
	}
	find := manifestFlag(cmd)
	completePlugins(cmd, find)
	installer := installerFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path, err := find()
		if err != nil {
			return err
		}
		in, err := installer(path)
		if err != nil {
			return err
		}
		plugins, err := in.Update(cmd.Context(), args...)
		return reportInstalled(cmd, plugins, err)
	}
	return cmd
}

package cli

import (
	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/runtime/install"
)

func removeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "remove PLUGIN",
		Short:   "Take a plugin out of the manifest",
		Long:    "Take a plugin out of the manifest and the lock. Files that were installed for it are deleted, and no others.",
		Example: `  pluginart remove hello`,
		Args:    arguments(1, 1),

		SuggestFor: []string{"uninstall", "rm", "delete"},
	}
	find, logger := manifestFlag(cmd), verboseFlag(cmd)
	completePlugins(cmd, find)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path, err := find()
		if err != nil {
			return err
		}
		if err := (&install.Installer{Manifest: path, Logger: logger()}).Remove(cmd.Context(), args[0]); err != nil {
			return err
		}
		cmd.PrintErrf("removed %s from %s\n", args[0], path)
		return nil
	}
	return cmd
}

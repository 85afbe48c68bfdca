package cli

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/project"
	"github.com/pluginart/pluginart/runtime/install"
)

func listCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the manifest's plugins and their methods",
		Long: `List the manifest's plugins and their methods, with their versions, and the source of those that are
installed. A plugin is started only if its description is not cached.`,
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
		sourced, _ := (&install.Installer{Manifest: path}).List() // A fault of the lock is in those plugins' errors.
		for _, p := range plugins {
			if i := slices.IndexFunc(sourced, func(s install.Plugin) bool { return s.Name == p.Name }); i >= 0 {
				p.Source, p.Version = sourced[i].Source, sourced[i].Version
			}
		}
		return errors.Join(output(describe.Table(plugins), plugins), err)
	}
	return cmd
}

package cli

import (
	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/scaffold"
	"github.com/pluginart/pluginart/internal/gen"
)

func initCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init [NAME]",
		Short: "Set up a plugin in an existing Go module",
		Long: `Add what "pluginart new" makes to the Go module around this folder. The plugin
is named NAME, or else after the module. Lines are added to go.mod, go.sum and
.gitignore; no other existing file is changed.

With --sdk the runtime becomes packages of the module, so that others can install
it and write plugins for it. A module that has a manifest already is switched to
that, imports included.`,
		Example: `  pluginart init
  pluginart init --sdk
  pluginart init exporter --schema ../api/exporter.fbs`,
		Args: arguments(0, 1),
	}
	opts := scaffoldFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		result, err := scaffold.Init(cmd.Context(), append(args, "")[0], *opts)
		if err != nil {
			return err
		}
		gen.Report(cmd.ErrOrStderr(), result.Edits)
		return printNext(cmd, result)
	}
	return cmd
}

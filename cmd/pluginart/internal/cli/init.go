package cli

import (
	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/scaffold"
)

func initCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init [NAME]",
		Short: "Set up a plugin in an existing Go module",
		Long: `Add what "pluginart new" makes to the Go module around this folder. The plugin
is named NAME, or else after the module. Lines are added to go.mod, go.sum and
.gitignore; no other existing file is changed.`,
		Example: `  pluginart init
  pluginart init exporter --schema ../api/exporter.fbs`,
		Args: arguments(0, 1),
	}
	opts := scaffoldFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		result, err := scaffold.Init(append(args, "")[0], *opts)
		if err != nil {
			return err
		}
		for _, edit := range result.Edits {
			cmd.PrintErrln(edit)
		}
		return printNext(cmd, result)
	}
	return cmd
}

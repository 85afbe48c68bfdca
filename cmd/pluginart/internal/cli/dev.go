package cli

import (
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/dev"
)

func devCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dev [-- COMMAND...]",
		Short: "Generate, build and run again on every change",
		Long: `Generate, build, and run COMMAND. Do it all again whenever the manifest, a schema
or a source file changes, first stopping COMMAND if it still runs. An error is
shown, and the watch goes on. Ctrl-C ends it.`,
		Example: `  pluginart dev
  pluginart dev -- pluginart call hello Greet '{"name":"Ada"}'
  pluginart dev -- go run ./host`,
	}
	find := manifestFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 && cmd.ArgsLenAtDash() != 0 {
			return usagef("put -- before the command")
		}
		path, err := find()
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP) // The terminal's end would not reach the command.
		defer stop()
		loop := dev.Loop{Manifest: path, Command: args, Stdout: cmd.OutOrStdout(), Stderr: cmd.ErrOrStderr()}
		loop.Report = func(err error) { printError(loop.Stderr, err) }
		return loop.Run(ctx)
	}
	return cmd
}

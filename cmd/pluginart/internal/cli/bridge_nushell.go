package cli

import (
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/nushell"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/nushell/shell"
)

func bridgeNushellCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "nushell PLUGIN --install DIR",
		Short: "Make a plugin's methods Nushell commands",
		Long: `Write the launcher nu_plugin_PLUGIN into DIR, and print its path. Register it in
Nushell with "plugin add", and again whenever the schema changes.

The launcher names this program and the manifest by their absolute paths, so
write it again if either moves.`,
		Example: `  pluginart bridge nushell hello --install bin
  nu -c 'plugin add bin/nu_plugin_hello'
  nu -c 'plugin use hello; hello greet Ada'
  pluginart bridge nushell --print-schema > schema/nushell.fbs`,
		Args: arguments(0, 1),
	}
	find, handler := manifestFlag(cmd), logFlag(cmd)
	completePlugins(cmd, find)
	dir := cmd.Flags().String("install", "", "write the launcher into `DIR`")
	stdio := cmd.Flags().Bool("stdio", false, "speak to Nushell on stdin and stdout; it passes this to the launcher")
	printSchema := cmd.Flags().Bool("print-schema", false, "print the schema to include for the shell's directory and environment")
	cmd.MarkFlagsMutuallyExclusive("install", "stdio", "print-schema")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *printSchema {
			_, err := cmd.OutOrStdout().Write(shell.Schema)
			return err
		}
		if err := arguments(1, 1)(cmd, args); err != nil {
			return err
		}
		if !*stdio && *dir == "" {
			return usagef("give --install DIR to write the launcher, which Nushell runs")
		}
		path, err := find()
		if err != nil {
			return err
		}
		bridge := nushell.Bridge{Manifest: path, Plugin: args[0], Logger: slog.New(handler()), Concerns: cmd.ErrOrStderr()}
		if *stdio {
			outliveReaders()
			return bridge.Serve(cmd.Context(), cmd.InOrStdin(), cmd.OutOrStdout())
		}
		launcher, err := bridge.Install(cmd.Context(), *dir)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), launcher)
		return err
	}
	return cmd
}

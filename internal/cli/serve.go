package cli

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/server"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Offer the manifest's plugins to another process",
		Long: `Serve starts and supervises the manifest's plugins for the process that started
it. Python and TypeScript hosts run it as a child, and hand it a connection in
PLUGINART_TRANSPORT. It ends when that connection does.`,
		Example: `  PLUGINART_TRANSPORT=stdio pluginart serve --manifest pluginart.toml`,
		Args:    arguments(0, 0),
	}
	find, textLogger := manifestFlag(cmd), verboseFlag(cmd)
	format := choiceFlag(cmd, "log-format", "how to write the log; json has every level, for the reader to filter", "text", "json")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		path, err := find()
		if err != nil {
			return err
		}
		logger := textLogger()
		if *format == "json" {
			logger = slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelDebug}))
		}
		// Ctrl-C reaches the parent too, which decides when we stop. SIGPIPE comes
		// from logging to a dead parent, and must not cut the plugins' stop short.
		signal.Notify(make(chan os.Signal, 1), os.Interrupt, syscall.SIGPIPE)
		ctx, stop := signal.NotifyContext(context.WithoutCancel(cmd.Context()), syscall.SIGTERM)
		defer stop()
		err = server.ServeParent(ctx, path, host.WithLogger(logger))
		if errors.Is(err, server.ErrNoParent) {
			return usagef("a host starts this command, not a person (%v); to try a plugin, use `pluginart call`", err)
		}
		return err
	}
	return cmd
}

package cli

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/project"
	"github.com/pluginart/pluginart/runtime/host"
)

// completionTimeout is how long a shell is kept waiting for a plugin whose description is not cached.
const completionTimeout = 3 * time.Second

// isPath tells a program's path from a plugin's name, which has no slash.
func isPath(target string) bool { return strings.ContainsAny(target, "/"+string(filepath.Separator)) }

// withTarget runs f with the manifest's plugin of that name, or the program at that path.
func withTarget(ctx context.Context, find func() (string, error), target string, log *slog.Logger, f func(*host.Plugin, *describe.Plugin) error, opts ...host.Option) error {
	if isPath(target) {
		return project.WithProgram(ctx, target, log, f, opts...)
	}
	path, err := find()
	reached := false
	if err == nil {
		err = project.WithPlugin(ctx, path, target, log, func(p *host.Plugin, d *describe.Plugin) error {
			reached = true
			return f(p, d)
		}, opts...)
	}
	if info, statErr := os.Stat(target); err != nil && !reached && statErr == nil && info.Mode().IsRegular() {
		return fmt.Errorf("%w\n%s is taken for a name in the manifest; for the program, write ./%[2]s", err, target)
	}
	return err
}

// completeTarget offers plugins, or files for a path, and then if wanted the plugin's
// methods. A program that no manifest lists is not run for the sake of a completion.
func completeTarget(cmd *cobra.Command, find func() (string, error), methods bool) {
	completePlugins(cmd, find)
	plugins := cmd.ValidArgsFunction
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) == 0 && (isPath(typed) || strings.HasPrefix(typed, ".")) {
			return nil, cobra.ShellCompDirectiveDefault
		}
		if path, err := find(); methods && len(args) == 1 && !isPath(args[0]) && err == nil {
			ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
			defer cancel()
			if d, err := project.Describe(ctx, path, args[0], slog.New(slog.DiscardHandler)); err == nil {
				return d.MethodNames(), cobra.ShellCompDirectiveNoFileComp
			}
		}
		return plugins(cmd, args, typed)
	}
}

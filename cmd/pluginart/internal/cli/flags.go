package cli

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/manifest"
)

// manifestFlag adds --manifest, and returns a function that finds the manifest.
func manifestFlag(cmd *cobra.Command) func() (string, error) {
	path := cmd.Flags().StringP("manifest", "m", "", "the manifest `FILE` (default: the nearest "+manifest.FileName+", looking upwards)")
	return func() (string, error) {
		if *path != "" {
			return *path, nil
		}
		found, err := manifest.Find(".")
		return gen.Display(found), err
	}
}

func loadManifest(find func() (string, error)) (*manifest.Manifest, error) {
	path, err := find()
	if err != nil {
		return nil, err
	}
	return manifest.Load(path)
}

// completePlugins offers the manifest's plugins as a command's first argument.
func completePlugins(cmd *cobra.Command, find func() (string, error)) {
	cmd.ValidArgsFunction = func(_ *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
		if m, err := loadManifest(find); err == nil && len(args) == 0 {
			plugins, _ := m.AllPlugins() // A completion has nowhere to say why not.
			for _, p := range plugins {
				names = append(names, p.Name)
			}
		}
		return names, cobra.ShellCompDirectiveNoFileComp
	}
}

// choice is a flag that takes one of a few words.
type choice struct {
	value   string
	allowed []string
}

// choiceFlag adds a flag whose default is the first of the allowed words.
func choiceFlag(cmd *cobra.Command, name, usage string, allowed ...string) *string {
	c := &choice{allowed[0], allowed}
	cmd.Flags().Var(c, name, usage)
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(allowed, cobra.ShellCompDirectiveNoFileComp)) // The flag exists.
	return &c.value
}

func (c *choice) String() string { return c.value }

func (c *choice) Type() string { return strings.Join(c.allowed, "|") }

func (c *choice) Set(value string) error {
	if !slices.Contains(c.allowed, value) {
		return fmt.Errorf("choose one of %s", strings.Join(c.allowed, ", "))
	}
	c.value = value
	return nil
}

// outputFlag adds --format, and returns a function that prints a result in that format.
func outputFlag(cmd *cobra.Command) func(text string, value any) error {
	format := choiceFlag(cmd, "format", "how to print the result", "text", "json")
	return func(text string, value any) error {
		if *format == "json" {
			return json.NewEncoder(cmd.OutOrStdout()).Encode(value)
		}
		_, err := fmt.Fprint(cmd.OutOrStdout(), text)
		return err
	}
}

// verboseFlag adds --verbose, and returns a function that makes the logger for
// a person: the command's remarks are plain lines, and plugins' records are a log.
func verboseFlag(cmd *cobra.Command) func() *slog.Logger {
	handler := logFlag(cmd)
	return func() *slog.Logger { return slog.New(remarks{handler(), cmd.ErrOrStderr(), new(sync.Mutex)}) }
}

// logFlag is verboseFlag for a command whose whole output is a log.
func logFlag(cmd *cobra.Command) func() slog.Handler {
	verbose := cmd.Flags().BoolP("verbose", "v", false, "also log at the debug level")
	return func() slog.Handler {
		opts := &slog.HandlerOptions{ReplaceAttr: func(groups []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey && len(groups) == 0 && !*verbose {
				return slog.Attr{}
			}
			return a
		}}
		if *verbose {
			opts.Level = slog.LevelDebug
		}
		return slog.NewTextHandler(cmd.ErrOrStderr(), opts)
	}
}

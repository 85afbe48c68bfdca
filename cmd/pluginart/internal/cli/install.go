package cli

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/project"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/repository"
	"github.com/pluginart/pluginart/runtime/install"
)

func installCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "install [SOURCE]",
		Short: "Install a packaged plugin, or those that the lock pins",
		Long: `Install the plugin at SOURCE, which is a folder, https://HOST/PATH or oci://REGISTRY/NAME,
and add it to the manifest and to pluginart.lock. With no manifest, one is made in this folder.

With no SOURCE, get what the lock pins, and lock the entries that it lacks.`,
		Example: `  pluginart install oci://registry.example/me/hello --version 1.2 --key me.key.pub
  pluginart install --frozen`,
		Args: arguments(0, 1),
	}
	find := manifestFlag(cmd)
	installer := installerFlags(cmd)
	var req install.Request
	cmd.Flags().StringVar(&req.Version, "version", "", "keep to `VERSION` or its beginning, such as 1.2 (default: any)")
	cmd.Flags().StringVar(&req.Key, "key", "", "the author's public `KEY`, or its file")
	cmd.Flags().StringVar(&req.Name, "name", "", "the plugin's `NAME` (default: the package's)")
	cmd.Flags().StringVar(&req.Package, "package", "", "refuse a package that is not called `NAME`")
	cmd.Flags().BoolVar(&req.NoSandbox, "no-sandbox", false, "let the plugin run with all of your rights")
	frozen := cmd.Flags().Bool("frozen", false, "fail if the manifest and the lock disagree, and change neither")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) == 0 && req != install.Request{}:
			return usagef("--version, --key, --name, --package and --no-sandbox go with a SOURCE")
		case len(args) == 1 && *frozen:
			return usagef("--frozen installs what the lock pins, and takes no SOURCE")
		case cmd.Flags().Changed("key") && req.Key == "":
			return usagef("--key is empty")
		}
		if err := manifest.CheckWanted(strings.TrimPrefix(req.Version, "v")); err != nil && req.Version != "" {
			return usagef("--version: %w; leave it out for the newest", err)
		}
		path, err := find()
		if errors.Is(err, fs.ErrNotExist) && len(args) == 1 {
			path = manifest.FileName
		} else if err != nil {
			return err
		}
		in, err := installer(path)
		if err != nil {
			return err
		}
		if in.Frozen = *frozen; len(args) == 0 {
			plugins, err := in.Sync(cmd.Context())
			return reportInstalled(cmd, plugins, err)
		}
		req.Source = args[0]
		before, _ := os.ReadFile(path) // Install says what is wrong with it.
		plugin, err := in.Install(cmd.Context(), req)
		if err != nil {
			if known, _ := in.List(); slices.ContainsFunc(known, func(p install.Plugin) bool { return p.Name == req.Source && p.Source != req.Source }) {
				err = fmt.Errorf("%w\n%s is taken for a source; for the plugin of that name, run `pluginart install` alone, or `pluginart update %[2]s`", err, req.Source)
			}
			return withRemedy(err)
		}
		if after, _ := os.ReadFile(path); plugin.Previous == plugin.Version && !bytes.Equal(before, after) {
			cmd.PrintErrf("changed the entry of %s in %s; it stays at %s\n", plugin.Name, path, plugin.Version)
			return nil
		}
		return reportInstalled(cmd, []install.Plugin{plugin}, nil)
	}
	return cmd
}

// installerFlags adds the flags that install and update share.
func installerFlags(cmd *cobra.Command) func(manifestPath string) (*install.Installer, error) {
	logger := verboseFlag(cmd)
	yes := cmd.Flags().BoolP("yes", "y", false, "grant the rights that a plugin asks for, without a question")
	unsigned := cmd.Flags().Bool("allow-unsigned", false, "accept a remote source with no key")
	return func(path string) (*install.Installer, error) {
		in := &install.Installer{Manifest: path, AllowUnsigned: *unsigned, Logger: logger(), Progress: progressLine(cmd.ErrOrStderr())}
		typed := bufio.NewReader(cmd.InOrStdin())
		in.Approve = func(ctx context.Context, offer install.Offer) (bool, error) {
			cmd.PrintErr(offer)
			if *yes {
				return true, nil
			}
			if _, ok := terminal(cmd.InOrStdin()); !ok {
				return false, fmt.Errorf("%w: there is no terminal to ask on; to agree, add --yes", install.ErrNotApproved)
			}
			cmd.PrintErr("Install it? [y/N] ")
			line, err := answer(ctx, func() (string, error) { return typed.ReadString('\n') })
			if errors.Is(err, io.EOF) {
				err = nil
			}
			return slices.Contains([]string{"y", "yes"}, strings.ToLower(strings.TrimSpace(line))), err
		}
		var err error
		in.Services, err = project.Services(path)
		return in, err
	}
}

func reportInstalled(cmd *cobra.Command, plugins []install.Plugin, err error) error {
	for _, p := range plugins {
		switch p.Previous {
		case "":
			cmd.PrintErrf("installed %s %s\n", p.Name, p.Version)
		case p.Version:
			cmd.PrintErrf("%s %s is up to date\n", p.Name, p.Version)
		default:
			cmd.PrintErrf("updated %s from %s to %s\n", p.Name, p.Previous, p.Version)
		}
	}
	if plugins == nil && err == nil {
		cmd.PrintErrln("the manifest has no plugin to install here")
	}
	return withRemedy(err)
}

// withRemedy names the flags that the library does not know of.
func withRemedy(err error) error {
	switch {
	case errors.Is(err, install.ErrUnsigned):
		return fmt.Errorf("%w\ninstall it with the author's --key, or add --allow-unsigned to trust the source as it is", err)
	case errors.Is(err, install.ErrNoSandbox):
		return fmt.Errorf("%w; to accept that, add --no-sandbox", err)
	case errors.Is(err, repository.ErrOtherKey):
		return fmt.Errorf("%w\nto name a key, run `pluginart install SOURCE --key KEY`", err)
	case errors.Is(err, install.ErrName):
		return fmt.Errorf("%w with --name", err)
	}
	return err
}

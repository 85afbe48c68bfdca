package cli

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/pack"
	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/repository"
)

func packageCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "package PLUGIN --version VERSION",
		Short: "Build a plugin into a folder that others can install from",
		Long: `Build a plugin, and add an archive for each platform and their index to a folder, which
any web server can serve. The package asks for the rights that the plugin's entry has.
A version that is there already is never overwritten with other bytes.`,
		Example: `  pluginart package hello --version 1.2.0 --sign me.key
  pluginart package hello --version 1.2.0 --platform linux/amd64 --platform darwin/arm64`,
		Args: arguments(1, 1),
	}
	find, logger := manifestFlag(cmd), verboseFlag(cmd)
	completePlugins(cmd, find)
	var opts pack.Options
	cmd.Flags().StringVar(&opts.Version, "version", "", "the release's `VERSION`, such as 1.2.0")
	cmd.Flags().StringVar(&opts.Out, "out", "dist", "the `DIR` to add it to")
	cmd.Flags().StringSliceVar(&opts.Platforms, "platform", nil, "build for `OS/ARCH`, by Go's names; may be repeated (default: this machine's)")
	keyFile := cmd.Flags().String("sign", "", "sign the index with the secret key in `FILE`")
	oldKey := oldKeyFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if opts.Version = strings.TrimPrefix(opts.Version, "v"); opts.Version == "" {
			return usagef("name the release's --version, such as 1.2.0")
		} else if err := installed.CheckVersion(opts.Version); err != nil {
			return usagef("--version: %w", err)
		}
		for _, platform := range opts.Platforms {
			if installed.CheckPlatform(platform) != nil || platform == installed.Anywhere {
				return usagef("--platform: %q is not OS/ARCH, such as linux/arm64", platform)
			}
		}
		replaced, err := oldKey()
		if err != nil {
			return err
		} else if replaced != "" && !cmd.Flags().Changed("sign") {
			return usagef("--old-key goes with --sign, which names the new one")
		}
		m, err := loadManifest(find)
		if err != nil {
			return err
		}
		if cmd.Flags().Changed("sign") {
			if opts.Key, err = repository.ReadSecretKey(*keyFile, func() (string, error) { return askPassword(cmd, "Password for "+*keyFile+": ") }); err != nil {
				return fmt.Errorf("--sign: %w", err)
			}
			opts.Key.Replaces = replaced
		}
		opts.Output, opts.Logger = cmd.ErrOrStderr(), logger()
		items, err := pack.Package(cmd.Context(), m, args[0], opts)
		if err != nil {
			return err
		}
		for _, item := range items {
			if _, err := fmt.Fprintf(cmd.OutOrStdout(), "%s (%s)\n", filepath.Join(opts.Out, item.File()), byteCount(item.Size)); err != nil {
				return err
			}
		}
		return nil
	}
	return cmd
}

// oldKeyFlag adds the flag that package and publish share. The key is empty if none was given.
func oldKeyFlag(cmd *cobra.Command) func() (string, error) {
	given := cmd.Flags().String("old-key", "", "change keys: replace the signature of this public `KEY`, or of the one in this file")
	return func() (string, error) {
		if *given == "" {
			return "", nil
		}
		key, err := repository.PublicKey(*given)
		if err != nil {
			return "", fmt.Errorf("--old-key: %w", err)
		}
		return key, nil
	}
}

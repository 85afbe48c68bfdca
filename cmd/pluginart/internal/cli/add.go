package cli

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/project"
	"github.com/pluginart/pluginart/internal/manifest"
)

func addCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add PATH [-- ARG...]",
		Short: "Register a plugin in the manifest",
		Long: `Start a program once, cache its description, and append it to the manifest, whose
comments and layout stay as they are. With no manifest, one is made in this folder.`,
		Example: `  pluginart add ./bin/resize
  pluginart add python3 --name ocr -- ocr/plugin.py`,
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.ArgsLenAtDash() == 1 {
				return nil
			}
			return arguments(1, 1)(cmd, args)
		},
	}
	find, logger := manifestFlag(cmd), verboseFlag(cmd)
	name := cmd.Flags().String("name", "", "the plugin's `NAME` (default: the file's, without its extension)")
	pin := cmd.Flags().Bool("pin", false, "record the program's sha256, so that no other is run")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path, err := find()
		if errors.Is(err, fs.ErrNotExist) {
			path = manifest.FileName
		} else if err != nil {
			return err
		}
		plugin, err := project.Add(cmd.Context(), path, project.Program{Name: *name, Path: args[0], Args: args[1:], Pin: *pin}, logger())
		if err != nil {
			return err
		}
		cmd.PrintErrf("added %s to %s\n", plugin.Name, path)
		_, err = fmt.Fprint(cmd.OutOrStdout(), describe.Table([]*describe.Plugin{plugin}))
		return err
	}
	return cmd
}

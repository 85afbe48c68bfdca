// Package cli is the pluginart command line: one file for each command, which
// reads flags and leaves the work to other packages.
package cli

import (
	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/internal/version"
)

// Root returns the tree of commands.
func Root() *cobra.Command {
	root := &cobra.Command{
		Use:   "pluginart",
		Short: "Typed out-of-process plugins from one FlatBuffers schema",
		Long: `Pluginart turns a FlatBuffers schema into a typed client and a typed plugin stub,
and runs each plugin as its own supervised process.

Results go to stdout and everything else to stderr. The exit code is 0 for
success, 1 for a failure or a finding, and 2 for wrong usage.`,
		Example: `  pluginart new hello && cd hello
  pluginart build
  pluginart call hello Greet '{"name":"Ada"}'`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.Flags().Bool("version", false, "print the version") // Cobra would add -v, which elsewhere is --verbose.
	root.SetVersionTemplate("pluginart {{.Version}}\n")
	addGroup(root, "Projects",
		newCommand(),
		initCommand(),
		generateCommand(),
		validateCommand(),
		buildCommand(),
		devCommand(),
	)
	addGroup(root, "Schemas",
		hashCommand(),
		compatCommand(),
		encodeCommand(),
		decodeCommand(),
	)
	addGroup(root, "Plugins",
		callCommand(),
		describeCommand(),
		listCommand(),
		addCommand(),
		serveCommand(),
		conformCommand(),
	)
	addGroup(root, "Packages",
		installCommand(),
		updateCommand(),
		removeCommand(),
		packageCommand(),
		publishCommand(),
		keygenCommand(),
	)
	addGroup(root, "Other hosts",
		bridgeCommand(),
	)
	root.AddCommand(versionCommand(), completionCommand())
	root.SetHelpCommand(helpCommand())
	root.InitDefaultHelpCmd()
	return root
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}

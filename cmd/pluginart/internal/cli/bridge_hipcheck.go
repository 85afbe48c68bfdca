package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/hipcheck"
)

func bridgeHipcheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "hipcheck PLUGIN",
		Short: "Run a plugin under Hipcheck",
		Long: `With --install, write an entry point and plugin.kdl into DIR, and print the line
that lists the plugin in a policy file. hc runs that entry point, which is this
command with --port.

Methods become queries, and the (default) one is the analysis. The plugin's
calls to its host become queries to other Hipcheck plugins.`,
		Example: `  pluginart bridge hipcheck sniff --install dist/sniff
  pluginart bridge hipcheck blobs --install dist/blobs --policy '(eq 0 $/binaries)' \
    --depends acme/sniff@0.1.0=dist/sniff/plugin.kdl`,
		Args: arguments(1, 1),
	}
	var opts hipcheck.Options
	var release hipcheck.Release
	find, logger, flags := manifestFlag(cmd), verboseFlag(cmd), cmd.Flags()
	completePlugins(cmd, find)
	dir := flags.String("install", "", "write the entry point and plugin.kdl into `DIR`")
	flags.StringVar(&release.Publisher, "publisher", "", "the publisher's `NAME` (default: from the schema's namespace)")
	flags.StringVar(&release.Version, "plugin-version", "0.1.0", "the `VERSION` in plugin.kdl")
	flags.StringVar(&release.License, "license", "NOASSERTION", "the `SPDX` license in plugin.kdl")
	flags.StringVar(&opts.Policy, "policy", "", "the default policy `EXPRESSION` (default: from the plugin's DefaultPolicy method)")
	flags.StringVar(&opts.Explanation, "explanation", "", "a `PHRASE` for the default query's output (default: its doc comment)")
	flags.DurationVar(&opts.Timeout, "timeout", hipcheck.DefaultTimeout, "fail a query after this long; 0 for never")
	depends := flags.StringArray("depends", nil, "a plugin that this one asks, as `PUBLISHER/NAME[@VERSION=MANIFEST]`; may be repeated")
	port := flags.Uint16("port", 0, "serve on this loopback `PORT`; hc passes it")
	level := choiceFlag(cmd, "log-level", "what to log while serving; hc passes it", hipcheck.LogLevels...)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if (*dir == "") == (*port == 0) {
			return usagef("give either --install DIR or, as hc does, --port PORT")
		}
		if opts.Timeout < 0 {
			return usagef("--timeout cannot be negative")
		}
		for _, text := range *depends {
			d, err := hipcheck.ParseDependency(text)
			if err != nil {
				return usagef("--depends: %w", err)
			}
			opts.Dependencies = append(opts.Dependencies, d)
		}
		opts.Plugin = args[0]
		if opts.Manifest, err = find(); err != nil {
			return err
		}
		if *dir == "" {
			return hipcheck.Serve(cmd.Context(), opts, int(*port), hipcheck.NewLogger(cmd.ErrOrStderr(), opts.Plugin, *level))
		}
		line, err := hipcheck.Install(cmd.Context(), opts, release, *dir, logger())
		if err == nil {
			_, err = fmt.Fprintln(cmd.OutOrStdout(), line)
		}
		return err
	}
	return cmd
}

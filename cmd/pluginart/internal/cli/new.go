package cli

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/scaffold"
	"github.com/pluginart/pluginart/internal/gen"
)

func newCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "new NAME",
		Short: "Make a working project in a new folder",
		Long: `Make a project in the folder NAME, which must be empty or missing: a schema, a
manifest, generated code, a plugin, a host, a test and a Dockerfile.`,
		Example: `  pluginart new hello
  pluginart new hello --lang python
  pluginart new my-plugin --schema ../app/api.fbs
  pluginart new guard --for apisix`,
		Args: arguments(1, 1),
	}
	opts := scaffoldFlags(cmd)
	lang := choiceFlag(cmd, "lang", "the language of the plugin and its host", scaffold.Kinds()...)
	cmd.Flags().StringVar(&opts.Module, "module", "", "the Go module's `PATH` (default: example.com/NAME)")
	target := &choice{allowed: scaffold.Targets()}
	cmd.Flags().Var(target, "for", "make a plugin for this host's bridge, in place of the starter")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if opts.For = target.value; opts.For != "" && opts.Schema != "" {
			return usagef("--for brings its own schema, so it does not go with --schema")
		}
		if opts.Kind = *lang; opts.Module != "" && opts.Kind != gen.Go.Name {
			return usagef("--module goes with --lang go")
		}
		if opts.SDK && opts.Kind != gen.Go.Name {
			return usagef("--sdk goes with --lang go")
		}
		result, err := scaffold.New(cmd.Context(), args[0], *opts)
		if err != nil {
			return err
		}
		return printNext(cmd, result)
	}
	return cmd
}

func scaffoldFlags(cmd *cobra.Command) *scaffold.Options {
	opts := new(scaffold.Options)
	cmd.Flags().StringVar(&opts.Schema, "schema", "", "copy this schema `FILE` and its includes, in place of the starter")
	cmd.Flags().StringArrayVarP(&opts.Includes, "include", "I", nil, "look for included schemas in `DIR` too; may be repeated")
	cmd.Flags().BoolVar(&opts.SDK, "sdk", false, "keep the Go runtime in the module, for other people's plugins to import")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if opts.Schema == "" && len(opts.Includes) > 0 {
			return usagef("-I goes with --schema")
		}
		return nil
	}
	return opts
}

var plainWord = regexp.MustCompile(`^[\w./\\:][\w./\\:-]*$`)

func printNext(cmd *cobra.Command, result *scaffold.Result) error {
	if result.Note != "" {
		cmd.PrintErrln("note:", result.Note)
	}
	dir, next := gen.Display(result.Dir), result.Next
	if !plainWord.MatchString(dir) {
		dir = "'" + strings.ReplaceAll(dir, "'", `'\''`) + "'"
	}
	if dir != "." {
		next = append([]string{"cd " + dir}, next...)
	}
	_, err := fmt.Fprintf(cmd.OutOrStdout(), "The project is ready. Next:\n\n  %s\n", strings.Join(next, "\n  "))
	return err
}

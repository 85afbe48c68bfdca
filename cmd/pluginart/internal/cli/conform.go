package cli

import (
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/conform"
	"github.com/pluginart/pluginart/conformance"
	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/sandbox"
)

func conformCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "conform [flags] -- COMMAND [ARG...]",
		Short: "Test an implementation of the protocol",
		Long: `Run the protocol's rules against a plugin, in any language, that implements the
conformance schema. Each rule is reported as passed or failed, with the reason.
The exit code is 1 if any failed.`,
		Example: `  pluginart conform --print-schema > conformance.fbs
  pluginart conform -- ./my-plugin
  pluginart conform --rule credit --rule calls/panic --transport stdio -- ruby plugin.rb`,
		Args: arguments(0, math.MaxInt),
	}
	cmd.Flags().SetInterspersed(false)
	printSchema := cmd.Flags().Bool("print-schema", false, "print the schema that the plugin must implement")
	list := cmd.Flags().Bool("list", false, "list the rules")
	names := cmd.Flags().StringSlice("rule", nil, "only the rule or group with this `ID`; may be repeated")
	transport := choiceFlag(cmd, "transport", "what to connect over", append([]string{"all"}, conform.Transports()...)...)
	timeout := cmd.Flags().Duration("timeout", conform.DefaultTimeout, "how long each wait for the plugin may take")
	sandboxed := cmd.Flags().Bool("sandbox", false, "run the plugin as sandbox = true does")
	readable := cmd.Flags().StringArray("read", nil, "with --sandbox, also let it read this `PATH`; may be repeated")
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		rules, err := conform.Rules(*names...)
		switch {
		case err != nil:
			return usageError{err}
		case *printSchema && *list, (*printSchema || *list) == (len(args) > 0):
			return usagef("give one of a command, --print-schema and --list")
		case *timeout <= 0:
			return usagef("--timeout must be above zero")
		case len(*readable) > 0 && !*sandboxed:
			return usagef("--read goes with --sandbox")
		case *printSchema:
			return output(conformance.Schema, conformance.Schema)
		case *list:
			var text strings.Builder
			for _, rule := range rules {
				text.WriteString(rule.String())
			}
			return output(text.String(), rules)
		}
		opts := conform.Options{Command: args, Rules: rules, Transports: []string{*transport}, Timeout: *timeout}
		if *transport == "all" {
			opts.Transports = conform.Transports()
		}
		if *sandboxed {
			opts.Sandbox = new(sandbox.Rights)
		}
		for _, path := range *readable {
			if path, err = fspath.Abs(path); err != nil {
				return err
			}
			opts.Sandbox.Read = append(opts.Sandbox.Read, path)
		}
		count := map[string]int{}
		err = conform.Run(cmd.Context(), opts, func(r conform.Result) error {
			count[r.Status]++
			return output(r.String(), r)
		})
		if err != nil {
			return err
		}
		passed, failed := count[conform.Passed], count[conform.Failed]
		summary := fmt.Sprintf("%d passed, %d failed", passed, failed)
		if rest := len(rules)*len(opts.Transports) - passed - failed; rest > 0 {
			summary += fmt.Sprintf(", %d not run", rest)
		}
		if cmd.PrintErrln(summary); failed > 0 {
			return errReported
		}
		return nil
	}
	return cmd
}

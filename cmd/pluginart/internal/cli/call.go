package cli

import (
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/jsoncall"
	"github.com/pluginart/pluginart/runtime/host"
)

func callCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "call PLUGIN [METHOD] [JSON]",
		Short: "Call a plugin with JSON",
		Long: `Call a method and print its reply as JSON.

PLUGIN is a name in the manifest or, if it has a slash, a program's path.
METHOD is Method or Service.Method; without it, the plugin's default or only
method is called. Without JSON, the request is read from stdin. Streams are JSON
lines, both ways. Concerns and the plugin's output go to stderr. Ctrl-C cancels.`,
		Example: `  pluginart call hello Greet '{"name":"Ada"}'
  pluginart call ./bin/hello '{"name":"Ada"}'
  pluginart call stats Sum < numbers.jsonl
  pluginart call hello --config '{"greeting":"Hi"}' --timeout 2s '{"name":"Ada"}'
  pluginart call links '{"path":"a.md"}' --answer 'Read={"text":"# A"}'`,
		Args: arguments(1, 3),
	}
	var call jsoncall.Call
	find, logger := manifestFlag(cmd), verboseFlag(cmd)
	completeTarget(cmd, find, true)
	cmd.Flags().DurationVar(&call.Timeout, "timeout", 0, "cancel the call after this long, as in 500ms or 2m")
	cmd.Flags().StringVar(&call.Config, "config", "", "use this `JSON` in place of the manifest's config")
	metadata := cmd.Flags().StringArray("metadata", nil, "send `KEY=VALUE` with the call; may be repeated")
	answers := cmd.Flags().StringArray("answer", nil, "reply to the plugin's calls of a host method, as `METHOD=JSON`; may be repeated")
	pretty := cmd.Flags().Bool("pretty", false, "indent replies")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		method, request, err := callArguments(args[1:])
		if err != nil {
			return err
		}
		if call.Metadata, err = keyValues("--metadata takes KEY=VALUE", *metadata); err != nil {
			return err
		}
		replies, err := keyValues("--answer takes METHOD=JSON", *answers)
		if err != nil {
			return err
		}
		if call.Timeout < 0 {
			return usagef("--timeout cannot be negative")
		}
		if *pretty {
			call.Indent = "  "
		}
		return withTarget(cmd.Context(), find, args[0], logger(), func(p *host.Plugin, d *describe.Plugin) error {
			m, err := d.Method(method)
			if err != nil {
				return err
			}
			call.Requests, call.Replies, call.Concerns = requestSource(cmd, request), cmd.OutOrStdout(), cmd.ErrOrStderr()
			return call.Do(cmd.Context(), p, m)
		}, host.WithFallback(jsoncall.Answers(replies)))
	}
	return cmd
}

// callArguments tells a method from a request. "-" stands for stdin.
func callArguments(args []string) (method, request string, err error) {
	isRequest := func(arg string) bool { return arg == "-" || strings.ContainsAny(arg, "{[") }
	switch {
	case len(args) == 0:
		return "", "-", nil
	case len(args) == 2 && isRequest(args[0]):
		return "", "", usagef("the method comes before the JSON, which must be quoted as one argument")
	case len(args) == 2:
		return args[0], args[1], nil
	case isRequest(args[0]):
		return "", args[0], nil
	}
	return args[0], "-", nil
}

func requestSource(cmd *cobra.Command, request string) io.Reader {
	if request != "-" {
		return strings.NewReader(request)
	}
	if f, ok := cmd.InOrStdin().(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		cmd.PrintErrln("Type JSON, then end the input (Ctrl-D).")
	}
	return cmd.InOrStdin()
}

func keyValues(usage string, pairs []string) (map[string]string, error) {
	values := map[string]string{}
	for _, pair := range pairs {
		key, value, ok := strings.Cut(pair, "=")
		if !ok || key == "" {
			return nil, usagef("%s, not %q", usage, pair)
		}
		values[key] = value
	}
	return values, nil
}

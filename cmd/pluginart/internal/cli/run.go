package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/suggest"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// errReported ends a command with exit code 1 after it has printed its findings.
var errReported = errors.New("already reported")

// located matches a message that starts with a file and line, which editors
// follow only if nothing comes first.
var located = regexp.MustCompile(`^(\w:)?[^:\n]+\.\w+:\d+:`)

// failure marks an error as coming from a command's work, not from its usage.
type failure struct{ error }

// usageError is wrong usage that only the running command can notice.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// Run runs the command that args name and returns its exit code. The first
// Ctrl-C or SIGTERM cancels the command's context; a second ends the process.
func Run(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)

	root := Root()
	root.SetArgs(append([]string{}, args...)) // Given nil, cobra reads os.Args.
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	markFailures(root)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	failed, ok := errors.AsType[failure](err)
	switch {
	case !ok:
		printError(stderr, err)
		root.PrintErrf("Run '%s --help' for usage.\n", cmd.CommandPath())
		return exitUsage
	case errors.Is(failed.error, errReported):
	case ctx.Err() != nil:
		root.PrintErrln("pluginart: interrupted")
	default:
		printError(stderr, err)
	}
	return exitFailure
}

func printError(w io.Writer, err error) {
	text := describe.Printable(err.Error())
	if !located.MatchString(text) {
		text = "pluginart: " + text
	}
	_, _ = fmt.Fprintln(w, paint(w, text, errorColours))
}

// markFailures tells the errors of commands from those of cobra, which are all
// about usage.
func markFailures(cmd *cobra.Command) {
	for _, child := range cmd.Commands() {
		markFailures(child)
	}
	run := cmd.RunE
	if run == nil {
		cmd.Args, run = cobra.ArbitraryArgs, needSubcommand
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		err := run(cmd, args)
		if _, usage := errors.AsType[usageError](err); err == nil || usage {
			return err
		}
		return failure{err}
	}
}

func needSubcommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		cmd.PrintErr(cmd.UsageString(), "\n")
		return usagef("name a command")
	}
	var names []string
	for _, child := range cmd.Commands() {
		if slices.Contains(child.SuggestFor, args[0]) {
			return usagef("unknown command %q; did you mean %q?", args[0], child.Name())
		}
		names = append(names, child.Name())
	}
	if near, ok := suggest.Closest(args[0], names); ok {
		return usagef("unknown command %q; did you mean %q?", args[0], near)
	}
	return usagef("unknown command %q", args[0])
}

// arguments accepts between least and most arguments, and names them if not.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return usagef("too few arguments; usage: %s", cmd.UseLine())
		case len(args) > most:
			return usagef("unexpected argument %q; usage: %s", args[most], cmd.UseLine())
		}
		return nil
	}
}

// outliveReaders keeps a write to a reader that is gone from ending the process,
// which would cut the plugins' stop short.
func outliveReaders() { signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) }

package release

import (
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/cli"
)

func TestTheCommandLineKeepsItsPromise(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		for _, line := range lost(r.read("cli.txt"), commandLine(cli.Root())) {
			t.Errorf("removed or changed: %s", line)
		}
	})
}

func TestARemovedCommandOrFlagIsNoticed(t *testing.T) {
	root := cli.Root()
	baseline := strings.Join(commandLine(root), "\n")
	for _, cmd := range slices.Clone(root.Commands()) {
		switch cmd.Name() {
		case "version":
			root.RemoveCommand(cmd)
		case "generate":
			cmd.ResetFlags()
		}
	}
	got := lost(baseline, commandLine(root))
	if !slices.Contains(got, "pluginart version") || !slices.Contains(got, "pluginart generate --check bool") || slices.Contains(got, "pluginart generate") {
		t.Errorf("lost %q", got)
	}
}

// commandLine returns a line for each command and each spelling of each flag.
func commandLine(cmd *cobra.Command) []string {
	lines := []string{cmd.CommandPath()}
	add := func(f *pflag.Flag) {
		lines = append(lines, cmd.CommandPath()+" --"+f.Name+" "+f.Value.Type())
		if f.Shorthand != "" {
			lines = append(lines, cmd.CommandPath()+" -"+f.Shorthand+" is --"+f.Name)
		}
	}
	cmd.LocalFlags().VisitAll(add)
	cmd.InheritedFlags().VisitAll(add)
	for _, child := range cmd.Commands() {
		lines = append(lines, commandLine(child)...)
	}
	return lines
}

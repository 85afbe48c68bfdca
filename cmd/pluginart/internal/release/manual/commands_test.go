package manual

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/cli"
)

var (
	quoted     = regexp.MustCompile(`'[^']*'|"[^"]*"`)
	invocation = regexp.MustCompile(`(?m)(?:^|[|&;$(]|//go:generate)\s*(?:\w+=\S* +)*pluginart +([^|&;#)\n]*)`)
	flagName   = regexp.MustCompile(`^\[?(--[\w-]+|-[a-zA-Z])`)
)

func TestCommandLinesNameRealCommandsAndFlags(t *testing.T) {
	for _, p := range pages(t) {
		for _, snippet := range slices.Concat(p.Blocks, p.Spans) {
			if !slices.Contains([]string{"", "sh", "console"}, snippet.Language) {
				continue
			}
			if err := checkCommands(snippet.Text); err != nil {
				t.Errorf("%s:%d: %v", p.Path, snippet.Line, err)
			}
		}
	}
}

func TestAWrongCommandLineIsNoticed(t *testing.T) {
	for _, line := range []string{
		"pluginart regenerate", "pluginart bridge emacs", "cd x && A=b pluginart hash -Z",
		"echo | pluginart call 'a|b' \\\n  --loud",
	} {
		if checkCommands(line) == nil {
			t.Errorf("%q was accepted", line)
		}
	}
}

func checkCommands(script string) error {
	script = quoted.ReplaceAllString(strings.ReplaceAll(script, "\\\n", " "), "TEXT")
	for _, match := range invocation.FindAllStringSubmatch(script, -1) {
		cmd, args, err := cli.Root().Find(strings.Fields(match[1]))
		if err != nil {
			return err
		}
		if cmd.HasSubCommands() && len(args) > 0 && !flagName.MatchString(args[0]) {
			return fmt.Errorf("%s has no command %s", cmd.CommandPath(), args[0])
		}
		cmd.InitDefaultHelpFlag()
		cmd.InitDefaultVersionFlag()
		for _, arg := range args {
			if arg == "--" {
				break
			}
			if flag := flagName.FindStringSubmatch(arg); flag != nil {
				name, long := strings.CutPrefix(flag[1], "--")
				if long && cmd.Flag(name) == nil || !long && cmd.Flags().ShorthandLookup(name[1:]) == nil {
					return fmt.Errorf("%s has no flag %s", cmd.CommandPath(), flag[1])
				}
			}
		}
	}
	return nil
}

package project

import (
	"os"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/fspath"
)

func isGoBuild(command []string) bool {
	return goSources.builtBy(command) && len(command) > 1 && command[1] == "build"
}

// goOutput finds the flag -o among the arguments of "go build": it is args[from:to], or from is -1.
func goOutput(args []string) (from, to int, output string) {
	for i, arg := range slices.Backward(args) { // The last one counts.
		switch flag, value, joined := strings.Cut(arg, "="); {
		case flag != "-o" && flag != "--o":
		case joined:
			return i, i + 1, value
		case i+1 < len(args):
			return i, i + 2, args[i+1]
		}
	}
	return -1, -1, ""
}

// withExe makes a "go build" in dir write a program that Windows will run. Given
// -o, the go command adds no ".exe" itself, and a manifest is for every system.
func withExe(dir string, command []string) []string {
	from, to, output := goOutput(command)
	isLibrary := slices.ContainsFunc(command, func(arg string) bool {
		mode := strings.TrimPrefix(strings.TrimLeft(arg, "-"), "buildmode=")
		return mode == "c-shared" || mode == "c-archive"
	})
	if !isGoBuild(command) || from < 0 || isLibrary || strings.HasSuffix(strings.ToLower(output), ".exe") || strings.TrimRight(output, `/\`) != output {
		return command
	}
	if info, err := os.Stat(fspath.Join(dir, output)); err == nil && info.IsDir() {
		return command
	}
	command = slices.Clone(command)
	command[to-1] += ".exe"
	return command
}

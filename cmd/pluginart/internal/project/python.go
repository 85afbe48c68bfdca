package project

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/gen"
)

// pythonNames are what systems call Python 3. Windows has a python3 that only offers to install one.
var pythonNames = []string{"python3", "python", "py"}

// withPython returns a build command with the Python that this machine and the project in dir have.
func withPython(ctx context.Context, dir string, command []string) ([]string, error) {
	if !slices.Contains(pythonNames, command[0]) {
		return command, nil
	}
	if slices.Equal(command[1:], []string{"build_plugin.py"}) {
		// The first release's script empties a .venv of any other Python than the one that runs it.
		venv := filepath.Join(dir, ".venv")
		python := filepath.Join(venv, "bin", "python")
		if runtime.GOOS == "windows" {
			python = filepath.Join(venv, "Scripts", "python.exe")
		}
		if isPython3(ctx, dir, python) {
			return []string{python, command[1]}, nil
		}
		if entries, _ := os.ReadDir(venv); len(entries) > 0 && !madeByScript(venv) {
			return nil, fmt.Errorf("%s has no Python that runs. pluginart did not make it and leaves it alone: remove it, or make it again", gen.Display(venv))
		}
	}
	for _, name := range slices.Concat(command[:1], pythonNames) {
		if isPython3(ctx, dir, name) {
			return slices.Concat([]string{name}, command[1:]), nil
		}
	}
	// A version manager's stand-in fails where the project's .python-version is not among its own.
	if found, err := exec.CommandContext(ctx, "uv", "python", "find", "--system").Output(); err == nil {
		return slices.Concat([]string{strings.TrimSpace(string(found))}, command[1:]), nil
	}
	return command, nil
}

func isPython3(ctx context.Context, dir, program string) bool {
	cmd := exec.CommandContext(ctx, program, "-I", "-S", "-c", "") // Python 2 has no -I.
	cmd.Dir = dir
	return cmd.Run() == nil
}

var otherMaker = regexp.MustCompile(`(?m)^(uv|virtualenv) *=`)

func madeByScript(venv string) bool {
	config, err := os.ReadFile(filepath.Join(venv, "pyvenv.cfg"))
	unix, _ := fs.Glob(os.DirFS(venv), "lib/*/site-packages/project.pth")
	windows, _ := fs.Glob(os.DirFS(venv), "Lib/site-packages/project.pth")
	return err == nil && !otherMaker.Match(config) && len(unix)+len(windows) > 0
}

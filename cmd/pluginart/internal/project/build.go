// Package project builds, registers and lists the plugins of a manifest.
package project

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/manifest"
)

// buildGrace is how long an interrupted build has to clean up.
const buildGrace = 5 * time.Second

// Build runs the build commands of the named plugins, or of all, in the
// manifest's folder. It stops at the first that fails.
func Build(ctx context.Context, m *manifest.Manifest, names []string, log io.Writer) error {
	for _, name := range names {
		p, err := m.Plugin(name)
		if err != nil {
			return err
		}
		if len(p.Build) == 0 {
			return fmt.Errorf("%s: plugin %s has no build command", p.Pos, name)
		}
	}
	// Afterwards, since a build may generate, and the warning may explain its errors.
	defer warnOfStaleCode(m, log)
	var done [][]string
	for _, p := range m.Plugins {
		wanted := len(p.Build) > 0 && (len(names) == 0 || slices.Contains(names, p.Name))
		if !wanted || slices.ContainsFunc(done, func(command []string) bool { return slices.Equal(command, p.Build) }) {
			continue
		}
		_, _ = fmt.Fprintf(log, "%s: %s\n", p.Name, strings.Join(p.Build, " "))
		began := time.Now()
		if err := run(ctx, m.Dir, p.Build, log); err != nil {
			return fmt.Errorf("%s: the build of %s failed: %w", p.Pos, p.Name, err)
		}
		markBuilt(ctx, m, p.Build, began)
		done = append(done, p.Build)
	}
	if len(done) == 0 {
		_, _ = fmt.Fprintf(log, "no plugin in %s has a build command\n", m.Path)
	}
	return nil
}

// BuildCommand returns a manifest's build command as this machine can run it in dir.
func BuildCommand(ctx context.Context, dir string, command []string) ([]string, error) {
	if runtime.GOOS == "windows" && cmp.Or(os.Getenv("GOOS"), runtime.GOOS) == "windows" {
		command = withExe(dir, command)
	}
	return withPython(ctx, dir, command)
}

func run(ctx context.Context, dir string, command []string, log io.Writer) error {
	command, err := BuildCommand(ctx, dir, command)
	if err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	// Told of a folder by a link's name, the go command would take ".." by the text.
	cmd.Dir, cmd.Stdout, cmd.Stderr = fspath.Real(dir), log, log
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	cmd.WaitDelay = buildGrace
	return cmd.Run()
}

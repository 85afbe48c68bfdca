package launch

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

// engineTimeout bounds each of the engine's commands but run.
const engineTimeout = 30 * time.Second

// engine is the command line of Podman or Docker.
type engine struct {
	path string
	args []string
}

func findEngine(named []string) (*engine, error) {
	if len(named) > 0 {
		path, err := exec.LookPath(named[0])
		if err != nil {
			return nil, fmt.Errorf("the container engine %s cannot be run (%w); install it, or correct engine", named[0], errors.Unwrap(err))
		}
		return &engine{path, named[1:]}, nil
	}
	for _, name := range []string{"podman", "docker"} {
		if path, err := exec.LookPath(name); err == nil {
			return &engine{path: path}, nil
		}
	}
	return nil, errors.New("no container engine: neither podman nor docker is on PATH; install one, or name it in engine")
}

// podmanHelpers are the folders in which Podman looks for its init before PATH.
var podmanHelpers = []string{"/usr/local/libexec/podman", "/usr/local/lib/podman", "/usr/libexec/podman", "/usr/lib/podman"}

// hasInit reports whether the engine can give a container an init. Docker brings its own, and so
// does Podman's virtual machine. On Linux, Podman's is a package of its own, and --init fails without it.
func (e *engine) hasInit() bool {
	if runtime.GOOS != "linux" || e.String() != "podman" {
		return true
	}
	return slices.ContainsFunc(slices.Concat(podmanHelpers, filepath.SplitList(os.Getenv("PATH"))), func(dir string) bool {
		_, err := os.Stat(filepath.Join(dir, "catatonit"))
		return err == nil
	})
}

func (e *engine) String() string { return filepath.Base(e.path) }

func (e *engine) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, e.path, slices.Concat(e.args, args)...)
	// Podman would copy proxies, passwords and all, into the container. Nothing is pulled, so it needs none.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return matches(name, reserved) || strings.HasSuffix(strings.ToLower(name), "_proxy")
	})
	cmd.WaitDelay = outputGrace
	return cmd
}

// ask runs a command and returns what it prints.
func (e *engine) ask(ctx context.Context, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, engineTimeout)
	defer cancel()
	var out, complaint strings.Builder
	cmd := e.command(ctx, args...)
	cmd.Stdout, cmd.Stderr = &out, &complaint
	err := cmd.Run()
	reaped := errors.Is(err, syscall.ECHILD) // By the host, so only the output can tell how it went.
	switch failed := reaped || errors.As(err, new(*exec.ExitError)); {
	case failed && ctx.Err() != nil:
		err = errors.New("it did not answer in time")
	case reaped && (out.Len() > 0 || complaint.Len() == 0):
		err = nil
	case failed:
		err = fmt.Errorf("%w: %.2000s", err, strings.TrimSpace(complaint.String()))
	}
	if err != nil {
		return "", fmt.Errorf("%s %s: %w", e, strings.Join(args[:2], " "), err)
	}
	return strings.TrimSpace(out.String()), nil
}

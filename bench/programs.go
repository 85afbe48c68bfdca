package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"syscall"
)

// bench is one run: its settings, and a folder for its programs and sockets.
type bench struct {
	settings
	out   io.Writer
	main  *table
	dir   string
	built map[string]string
}

const cliPackage = "../cmd/pluginart"

// program builds a main package once, with no special flags.
func (b *bench) program(dir string) (string, error) {
	if built, ok := b.built[dir]; ok {
		return built, nil
	}
	built := filepath.Join(b.dir, fmt.Sprint(len(b.built), "-", path.Base(dir)))
	if err := runIn(dir, "go", "build", "-o", built, "."); err != nil {
		return "", err
	}
	b.built[dir] = built
	return built, nil
}

func runIn(dir string, argv ...string) error {
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Dir = dir
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%q in %s: %w\n%s", argv, dir, err, output)
	}
	return nil
}

// spawn starts a program that ends with this one at the latest, and returns how to end it sooner.
func spawn(cmd *exec.Cmd) (stop func(), err error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if cmd.Stderr == nil {
		cmd.Stderr = os.Stderr
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	return func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Wait() // It reports the signal.
	}, nil
}

// Package platforms runs builds for other systems under emulators. See make/platforms.mk.
package platforms

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/internal/version"
)

var emulate = flag.Bool("emulate", false, "cross-compile, and run the programs under wine and qemu-user")

// patience bounds one command, which may be a cold build or a whole package's tests.
const patience = 8 * time.Minute

// emulator builds for one platform, and runs what was built.
type emulator struct {
	goos, goarch string
	dir          string   // for the programs; it is kept, so that Go need not link again
	env          []string // added to that of every command
	buildFlags   []string
	extension    string
	runner       string
}

func newEmulator(t *testing.T, goos, goarch, runner string) *emulator {
	if !*emulate {
		t.Skip("skipped: make test-windows and make test-arm64 run it")
	}
	e := &emulator{goos: goos, goarch: goarch, runner: testenv.Tool(t, runner)}
	e.dir = filepath.Join(testenv.Root(), ".tools", goos+"-"+goarch)
	e.env = []string{"GOOS=" + goos, "GOARCH=" + goarch, "CGO_ENABLED=0", "GOGC=400", "PLUGINART_KEY_PASSWORD="}
	e.buildFlags = []string{"-ldflags=-s -w"}
	must(t, os.MkdirAll(e.dir, 0o755))
	return e
}

// wine makes a Windows of its own in .tools, and stops its server when the test ends.
func wine(t *testing.T) *emulator {
	e := newEmulator(t, "windows", "amd64", "wine")
	linker, server := testenv.Tool(t, "x86_64-w64-mingw32-ld"), testenv.Tool(t, "wineserver")
	prefix := filepath.Join(e.dir, "prefix")
	e.env = append(e.env, "WINEPREFIX="+prefix, "WINEDEBUG=-all", "WINEDLLOVERRIDES=mscoree,mshtml,winemenubuilder.exe=", "DISPLAY=")
	e.extension, e.buildFlags = ".exe", wineFlags(t)
	must(t, os.MkdirAll(prefix, 0o755))
	// Debian's Wine has no preloader, so once in some thousands of starts the randomly placed heap
	// takes an address that Windows programs need. Some containers forbid turning that off.
	if _, err := e.try(e.dir, "setarch", "-R", "true"); err == nil {
		script := fmt.Appendf(nil, "#!/bin/sh\nexec setarch -R '%s' \"$@\"\n", e.runner)
		e.runner = filepath.Join(t.TempDir(), "wine")
		testenv.WriteProgram(t, e.runner, script, 0o755)
	}
	// The server outlasts the pause between two commands. It fails to start if an interrupted run has left one, which ends by itself.
	if _, err := e.try(e.dir, server, "-p120"); err == nil {
		t.Cleanup(func() { _, _ = e.try(e.dir, server, "-k") }) // It may have left.
	}

	// Go gets its random numbers from a library that Wine 8 lacks.
	library := filepath.Join(prefix, "drive_c", "windows", "system32", "bcryptprimitives.dll")
	if _, err := os.Stat(library); err != nil {
		e.run(t, e.dir, e.runner, "wineboot", "--init")
	}
	if _, err := os.Stat(library); err != nil {
		definition := filepath.Join(t.TempDir(), "library.def")
		must(t, os.WriteFile(definition, []byte("LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n"), 0o600))
		e.run(t, e.dir, linker, "--shared", "-e", "0", "-o", library, definition)
	}
	return e
}

// wineFlags link testenv/wine_windows.go into the tests, and through an overlay into the command.
func wineFlags(t *testing.T) []string {
	dir := t.TempDir()
	source, overlay := filepath.Join(dir, "wine.go"), filepath.Join(dir, "overlay.json")
	must(t, os.WriteFile(source, fmt.Appendf(nil, "package main\nimport _ %q\n", version.Module+"/internal/testenv"), 0o600))
	must(t, os.WriteFile(overlay, fmt.Appendf(nil, `{"Replace": {%q: %q}}`, filepath.Join(testenv.Root(), "cmd", "pluginart", "wine.go"), source), 0o600))
	return []string{"-tags=wine", "-ldflags=-s -w -checklinkname=0", "-overlay=" + overlay}
}

// build compiles a package by "go build" or "go test -c", and returns the program.
func (e *emulator) build(t *testing.T, pkg string, verb ...string) string {
	t.Helper()
	program := filepath.Join(e.dir, strings.ReplaceAll(pkg, "/", "-")+e.extension)
	e.run(t, testenv.Root(), slices.Concat([]string{"go"}, verb, e.buildFlags, []string{"-o", e.image(program), "./" + pkg})...)
	e.wrap(t, program)
	return program
}

// image is the file with a program's machine code. Wine starts its programs'
// children itself; those of qemu-user each need a script in their place.
func (e *emulator) image(program string) string {
	if e.goos == "windows" {
		return program
	}
	return program + testenv.Emulated
}

func (e *emulator) wrap(t *testing.T, program string) {
	if e.image(program) != program {
		testenv.WriteProgram(t, program, fmt.Appendf(nil, "#!/bin/sh\nexec '%s' \"$0%s\" \"$@\"\n", e.runner, testenv.Emulated), 0o755)
	}
}

// emulated runs a program that was built for the platform.
func (e *emulator) emulated(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	return e.run(t, dir, append([]string{e.runner, e.image(program)}, args...)...)
}

// run returns the output of a command that must succeed.
func (e *emulator) run(t *testing.T, dir string, command ...string) string {
	t.Helper()
	output, err := e.try(dir, command...)
	if err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(command, " "), err, output)
	}
	return output
}

// try sends the output through a file, as Wine's services would keep a pipe open.
func (e *emulator) try(dir string, command ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	file, err := os.CreateTemp("", "output")
	if err != nil {
		return "", err
	}
	errRun := e.command(ctx, dir, file, command...).Run()
	output, err := os.ReadFile(file.Name())
	return string(output), errors.Join(errRun, err, file.Close(), os.Remove(file.Name()))
}

func (e *emulator) command(ctx context.Context, dir string, output *os.File, command ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, output, output
	cmd.Env = append(cmd.Environ(), e.env...)
	return cmd
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

package testenv

import (
	"crypto/rand"
	"os"
	"runtime"
	"strings"
	"testing"
)

// Emulated ends the name of a program that needs an emulator. The same name without
// it is a script that runs the program in one.
const Emulated = ".emulated"

// Self returns a path that starts the test binary again.
func Self() string {
	path, err := os.Executable()
	if err != nil {
		panic(err)
	}
	return strings.TrimSuffix(path, Emulated)
}

// Kill ends a process that the test started, with no warning.
func Kill(t testing.TB, pid int) {
	t.Helper()
	process, err := os.FindProcess(pid)
	must(t, err)
	defer func() { _ = process.Release() }()
	must(t, process.Kill())
}

// Wrap puts a script in place that runs the test binary with the arguments.
// A manifest names it as path. The prelude is for sh, as in "echo hello; A=1 B=2"; on
// Windows its commands must mean the same to cmd. Wrap returns the script.
func Wrap(t testing.TB, path, prelude string, args ...string) []byte {
	t.Helper()
	extension, text := script(prelude, strings.Join(append([]string{`"` + Self() + `"`}, args...), " "))
	WriteProgram(t, path+".new", []byte(text), 0o700)
	if runtime.GOOS == "windows" { // A file that runs can be renamed there, but not replaced.
		_ = os.Rename(path+extension, path+"."+rand.Text()) // It may be the first.
	}
	must(t, os.Rename(path+".new", path+extension))
	return []byte(text)
}

// WriteProgram writes a file that will be run.
func WriteProgram(t testing.TB, path string, data []byte, mode os.FileMode) {
	t.Helper()
	defer holdForks()()
	must(t, os.WriteFile(path, data, mode))
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

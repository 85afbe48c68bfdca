//go:build unix

package testenv

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// Killed is the exit status of a process that Kill has ended.
const Killed = "signal: killed"

// Freeze stops a process that the test started, and waits for every thread to
// have stopped: until then, the process may still answer.
func Freeze(t testing.TB, pid int) {
	t.Helper()
	must(t, syscall.Kill(pid, syscall.SIGSTOP))
	Eventually(t, "the process to freeze", func() bool { return strings.Trim(states(pid), "T") == "" })
}

// Thaw undoes Freeze.
func Thaw(t testing.TB, pid int) {
	t.Helper()
	must(t, syscall.Kill(pid, syscall.SIGCONT))
}

// Terminate asks a process that the test started to end. On Windows it skips the test.
func Terminate(t testing.TB, pid int) {
	t.Helper()
	must(t, syscall.Kill(pid, syscall.SIGTERM))
}

// Alive reports whether a process has yet to exit.
func Alive(pid int) bool { return strings.Trim(states(pid), "ZX") != "" }

// Reaped reports whether a process has exited and has been waited for.
func Reaped(pid int) bool { return states(pid) == "" }

// states returns the letter that ps has for the state of each thread.
func states(pid int) (letters string) {
	if runtime.GOOS != "linux" {
		state, _ := exec.Command("ps", "-o", "state=", "-p", strconv.Itoa(pid)).Output() // It fails if there is no such process.
		state = bytes.TrimSpace(state)
		return string(state[:min(1, len(state))])
	}
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
	for _, path := range threads {
		status, _ := os.ReadFile(path) // The thread may just have ended.
		if _, state, ok := bytes.Cut(status, []byte("\nState:\t")); ok {
			letters += string(state[:1])
		}
	}
	return letters
}

func script(prelude, command string) (extension, text string) {
	return "", fmt.Sprintf("#!/bin/sh\n%s exec %s\n", prelude, command)
}

// holdForks keeps a child from getting a file that is open for writing, since
// running that file would then fail as "text file busy".
func holdForks() (release func()) {
	syscall.ForkLock.RLock()
	return syscall.ForkLock.RUnlock
}

package testenv

import (
	"strings"
	"testing"

	"golang.org/x/sys/windows"
)

// Killed is the exit status of a process that Kill has ended.
const Killed = "exit status 1"

// Freeze suspends every thread of a process that the test started.
func Freeze(t testing.TB, pid int) {
	t.Helper()
	must(t, control("NtSuspendProcess", pid))
}

// Thaw undoes Freeze.
func Thaw(t testing.TB, pid int) {
	t.Helper()
	must(t, control("NtResumeProcess", pid))
}

func control(function string, pid int) error {
	handle, err := windows.OpenProcess(windows.PROCESS_SUSPEND_RESUME, false, uint32(pid))
	if err != nil {
		return err
	}
	defer func() { _ = windows.CloseHandle(handle) }()
	if status, _, _ := windows.NewLazySystemDLL("ntdll.dll").NewProc(function).Call(uintptr(handle)); status != 0 {
		return windows.NTStatus(status)
	}
	return nil
}

// Terminate skips the test.
func Terminate(t testing.TB, _ int) {
	t.Helper()
	t.Skip("skipped: Windows has no SIGTERM")
}

// Alive reports whether a process has yet to exit.
func Alive(pid int) bool {
	handle, err := windows.OpenProcess(windows.SYNCHRONIZE, false, uint32(pid))
	if err != nil {
		return false
	}
	defer func() { _ = windows.CloseHandle(handle) }()
	event, _ := windows.WaitForSingleObject(handle, 0)
	return event != windows.WAIT_OBJECT_0
}

// Reaped reports whether a process has exited, as Windows has no zombies.
func Reaped(pid int) bool { return !Alive(pid) }

// script is one line that ends in exit, because cmd reads on from a file that has been replaced.
func script(prelude, command string) (extension, text string) {
	commands := strings.Split(prelude, ";")
	commands, variables := commands[:len(commands)-1], commands[len(commands)-1]
	for variable := range strings.FieldsSeq(variables) {
		commands = append(commands, `set "`+variable+`"`)
	}
	return ".cmd", "@echo off\r\n" + strings.Join(append(commands, command, "call exit %%errorlevel%%"), "& ") + "\r\n"
}

func holdForks() (release func()) { return func() {} }

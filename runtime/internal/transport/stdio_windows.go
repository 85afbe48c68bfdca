package transport

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/windows"
)

// These stay the connection if the program assigns to os.Stdin or os.Stdout.
var stdin, stdout = os.Stdin, os.Stdout

// takeStdio moves the connection off standard input and output, so that no
// print or child process can touch it. Later prints go to standard error.
func takeStdio() (Transport, error) {
	in, errIn := moveAside(stdin, &syscall.Stdin, windows.STD_INPUT_HANDLE, openNull)
	out, errOut := moveAside(stdout, &syscall.Stdout, windows.STD_OUTPUT_HANDLE, copyStderr)
	if err := errors.Join(errIn, errOut); err != nil {
		return nil, fmt.Errorf("take over standard input and output: %w", err)
	}
	return Pipes(in, out), nil
}

// moveAside stands in for dup2, which Windows lacks. It changes the file in
// place, since a logger that was made earlier holds the pointer.
func moveAside(file *os.File, handle *syscall.Handle, slot uint32, replace func() (windows.Handle, error)) (*os.File, error) {
	replacement, err := replace()
	if err != nil {
		return nil, err
	}
	err = errors.Join(windows.SetHandleInformation(windows.Handle(*handle), windows.HANDLE_FLAG_INHERIT, 0), windows.SetStdHandle(slot, replacement))
	moved := *file
	*file, *handle = *os.NewFile(uintptr(replacement), file.Name()), syscall.Handle(replacement)
	return &moved, err
}

func openNull() (windows.Handle, error) { return windows.Open(os.DevNull, windows.O_RDONLY, 0) }

// copyStderr returns a handle of its own, so that closing standard output leaves standard error open.
func copyStderr() (windows.Handle, error) {
	if handle, err := duplicate(windows.Handle(syscall.Stderr), true); err == nil {
		return handle, nil
	}
	return windows.Open(os.DevNull, windows.O_WRONLY, 0) // There is no standard error.
}

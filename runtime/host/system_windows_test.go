package host_test

import (
	"os/exec"
	"syscall"
)

// transportsHere has one entry, since every transport is stdio on Windows.
func transportsHere([]string) []string { return []string{"auto"} }

func apart(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}

// toHost is read before the runtime points standard output elsewhere.
var toHost = syscall.Stdout

func hangUp() { _ = syscall.CloseHandle(toHost) }

var badPrograms = []failedStart{
	{name: "no extension", file: "#!/bin/sh\n", want: "is not a program for Windows"},
	{name: "wrong architecture", extension: ".exe", file: string(foreignProgram()), want: "is built for Linux or Unix on s390"},
	{name: "not a program", extension: ".exe", file: "hello", want: "is not a program for windows/"},
	{name: "not a plugin", extension: ".cmd", file: "@echo usage>&2\r\n", want: "is it a pluginart plugin?; its standard error ends with:\n\tusage", retried: true},
}

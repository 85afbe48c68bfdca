//go:build unix

package dev

import (
	"os"
	"os/exec"
	"syscall"
	"time"
)

// startGroup gives the command a session, so that a prompt on the terminal fails rather than stops it.
func startGroup(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd.Start()
}

// endGroup asks the leader's group to end, and kills what has not after stopGrace.
func endGroup(leader *os.Process, _ bool) {
	err := syscall.Kill(-leader.Pid, syscall.SIGTERM)
	for deadline := time.Now().Add(stopGrace); err == nil; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			_ = syscall.Kill(-leader.Pid, syscall.SIGKILL) // It may just have ended.
			return
		}
		err = syscall.Kill(-leader.Pid, 0)
	}
}

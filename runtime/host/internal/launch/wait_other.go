//go:build !linux

package launch

import (
	"os/exec"
	"syscall"
)

// dieWithHost has no signal to ask for here. A plugin exits when its connection ends.
func dieWithHost(*syscall.SysProcAttr) {}

func waitThen(cmd *exec.Cmd, exited func()) Exit {
	_ = cmd.Wait() // The outcome is in cmd.ProcessState.
	exited()
	return exitOf(cmd.ProcessState)
}

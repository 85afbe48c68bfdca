package launch

import (
	"errors"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

func dieWithHost(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGKILL }

// waitThen calls exited before it reaps the process, so that no other process
// can have been given its number.
func waitThen(cmd *exec.Cmd, exited func()) {
	var err error = unix.EINTR
	for errors.Is(err, unix.EINTR) {
		err = unix.Waitid(unix.P_PID, cmd.Process.Pid, new(unix.Siginfo), unix.WEXITED|unix.WNOWAIT, nil)
	}
	if err == nil {
		exited()
	} else {
		defer exited()
	}
	_ = cmd.Wait() // The outcome is in cmd.ProcessState.
}

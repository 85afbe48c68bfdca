package launch

import (
	"errors"
	"fmt"
	"os/exec"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func dieWithHost(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGKILL }

// waitThen calls exited before it reaps the process, so that no other process
// can have been given its number.
func waitThen(cmd *exec.Cmd, exited func()) Exit {
	pid := cmd.Process.Pid
	reapOrphans()
	defer reapGroup(pid)
	var err error = unix.EINTR
	for errors.Is(err, unix.EINTR) {
		err = unix.Waitid(unix.P_PID, pid, new(unix.Siginfo), unix.WEXITED|unix.WNOWAIT, nil)
	}
	exit := exitOf(nil)
	if err == nil {
		exited()
	} else {
		defer exited()
	}
	handle := -1
	_ = cmd.Process.WithHandle(func(pidfd uintptr) { handle, _ = unix.FcntlInt(pidfd, unix.F_DUPFD_CLOEXEC, 0) })
	defer unix.Close(handle) //nolint:errcheck // There may be none.
	if _ = cmd.Wait(); cmd.ProcessState != nil {
		return exitOf(cmd.ProcessState)
	}
	// The host reaps its children itself, or ignores SIGCHLD. Since Linux 6.15 the handle still knows.
	if status, ok := recallStatus(handle); ok && status.Signaled() {
		exit = Exit{Status: "signal: " + status.Signal().String()}
	} else if ok {
		exit = Exit{Success: status.ExitStatus() == 0, Status: fmt.Sprintf("exit status %d", status.ExitStatus())}
	}
	return exit
}

func recallStatus(pidfd int) (unix.WaitStatus, bool) {
	// The other reaper may not have finished.
	for range 20 {
		info := unix.PidfdInfo{Mask: unix.PIDFD_INFO_EXIT}
		if unix.IoctlPidfdInfo(pidfd, &info) != nil {
			break
		} else if info.Mask&unix.PIDFD_INFO_EXIT != 0 {
			return unix.WaitStatus(info.Exit_code), true
		}
		time.Sleep(5 * time.Millisecond)
	}
	return 0, false
}

//go:build unix

package launch

import (
	"os/exec"
	"syscall"
)

// group is a process group. It also keeps the terminal's Ctrl-C from the plugin.
type group struct {
	id      int
	release func()
}

func startGroup(cmd *exec.Cmd) (*group, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	dieWithHost(cmd.SysProcAttr)
	hideInherited(cmd)
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	return &group{cmd.Process.Pid, tripwire(cmd.Process.Pid)}, nil
}

func (g *group) kill() { _ = syscall.Kill(-g.id, syscall.SIGKILL) }

//go:build unix

package launch

import (
	"os/exec"
	"syscall"
)

// group is a process group, in a session of its own. With no terminal, it gets no Ctrl-C, and
// a prompt fails at once; in the host's session it would stop the whole group.
type group struct {
	id      int
	release func()
}

func startGroup(cmd *exec.Cmd) (*group, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	dieWithHost(cmd.SysProcAttr)
	hideInherited(cmd)
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	return &group{cmd.Process.Pid, tripwire(cmd.Process.Pid)}, nil
}

func (g *group) kill() { _ = syscall.Kill(-g.id, syscall.SIGKILL) }

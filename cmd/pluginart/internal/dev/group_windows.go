package dev

import (
	"context"
	"os"
	"os/exec"
	"strconv"
)

func startGroup(cmd *exec.Cmd) error { return cmd.Start() }

// endGroup kills the leader and its descendants. Windows has no way to ask, and
// none to find those of a leader that has exited.
func endGroup(leader *os.Process, exited bool) {
	if exited {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
	defer cancel()
	_ = exec.CommandContext(ctx, "taskkill", "/T", "/F", "/PID", strconv.Itoa(leader.Pid)).Run() // If this fails, the leader at least goes.
	_ = leader.Kill()
}

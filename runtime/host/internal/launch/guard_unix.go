//go:build unix

package launch

import (
	"os/exec"
	"syscall"
)

// guardScript waits for its input to close, as it does however the host ends. It then
// deletes the folder $0 and runs its arguments: twice, for a container that the engine
// was still creating.
const guardScript = `read -r _; rm -rf -- "$0"; "$@"; sleep 2; exec "$@"`

// guard is a shell that clears up after a host that was killed.
type guard struct{ shell *exec.Cmd }

func startGuard(cleanUp *exec.Cmd, folder string) (*guard, error) {
	shell := exec.Command("/bin/sh", append([]string{"-c", guardScript, folder}, cleanUp.Args...)...)
	shell.Env = cleanUp.Env
	shell.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // Out of reach of what kills the host's group.
	_, err := shell.StdinPipe() // The command holds it open.
	if err == nil {
		err = shell.Start()
	}
	if err != nil {
		return nil, err
	}
	return &guard{shell}, nil
}

// dismiss ends the guard with nothing done. It accepts nil.
func (g *guard) dismiss() {
	if g != nil {
		_ = g.shell.Process.Kill()
		_ = g.shell.Wait() // It closes the input, and reports the kill.
	}
}

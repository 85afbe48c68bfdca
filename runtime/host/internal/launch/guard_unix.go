//go:build unix

package launch

import (
	"io"
	"os/exec"
	"syscall"
)

// guardScript waits for its input to close, as it does however the host ends. It then
// deletes the folder $0 and runs its arguments: twice, for a container that the engine
// was still creating.
const guardScript = `read -r _; rm -rf -- "$0"; "$@"; sleep 2; exec "$@"`

// guard is a shell that clears up after a host that was killed.
type guard struct {
	shell *exec.Cmd
	input io.Closer
}

func startGuard(cleanUp *exec.Cmd, folder string) (*guard, error) {
	shell := exec.Command("/bin/sh", append([]string{"-c", guardScript, folder}, cleanUp.Args...)...)
	shell.Env = cleanUp.Env
	shell.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // Out of reach of what kills the host's group.
	input, err := shell.StdinPipe()
	if err == nil {
		err = shell.Start()
	}
	if err != nil {
		return nil, err
	}
	return &guard{shell, input}, nil
}

// trigger has the guard clear up now, without waiting for it. It accepts nil.
func (g *guard) trigger() {
	if g != nil {
		_ = g.input.Close()
		go g.shell.Wait() //nolint:errcheck // There is nothing more to try.
	}
}

// dismiss ends the guard with nothing done. It accepts nil.
func (g *guard) dismiss() {
	if g != nil {
		_ = g.shell.Process.Kill()
		_ = g.shell.Wait() // It closes the input, and reports the kill.
	}
}

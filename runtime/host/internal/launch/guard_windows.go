package launch

import (
	"errors"
	"os/exec"
)

// guard needs a shell.
type guard struct{}

func startGuard(*exec.Cmd, string) (*guard, error) { return nil, errors.ErrUnsupported }

func (*guard) trigger() {}

func (*guard) dismiss() {}

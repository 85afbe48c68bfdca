//go:build !linux

package sandbox

import (
	"context"
	"os/exec"
	"runtime"
)

// Check returns nil if this system can enforce the rights, and otherwise what it lacks.
func Check(Rights) error { return noSandbox("it needs Linux, and this is %s", runtime.GOOS) }

// Confinement exists only on Linux.
type Confinement struct{}

// Prepare fails, unless there are no limits.
func (l Limits) Prepare(context.Context, *exec.Cmd) (*Confinement, error) {
	switch {
	case l.Rights != nil:
		return nil, Check(*l.Rights)
	case l.Memory > 0:
		return nil, noMemoryLimit("for a program it needs Linux, and this is " + runtime.GOOS)
	}
	return nil, nil
}

// Enter does nothing.
func (*Confinement) Enter(context.Context, int) error { return nil }

// Close does nothing.
func (*Confinement) Close() {}

//go:build unix

package transport

import (
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// takeStdio moves the connection off descriptors 0 and 1, so that no print,
// C library or child process can touch it. Later prints go to standard error.
func takeStdio() (Transport, error) {
	null, err := os.Open(os.DevNull)
	if err != nil {
		return nil, err
	}
	in, errIn := moveAside(0, int(null.Fd()))
	out, errOut := moveAside(1, 2)
	if err := errors.Join(errIn, errOut, null.Close()); err != nil {
		return nil, fmt.Errorf("take over standard input and output: %w", err)
	}
	return Pipes(in, out), nil
}

func moveAside(fd, replacement int) (*os.File, error) {
	moved, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 3)
	if err != nil {
		return nil, err
	}
	// A terminal is shared with the shell, which does not expect it to change mode.
	var stat unix.Stat_t
	if unix.Fstat(moved, &stat) == nil && stat.Mode&unix.S_IFMT != unix.S_IFCHR {
		err = unix.SetNonblock(moved, true)
	}
	return os.NewFile(uintptr(moved), "connection"), errors.Join(err, unix.Dup2(replacement, fd))
}

func closePipe(pipe io.Closer) error { return pipe.Close() }

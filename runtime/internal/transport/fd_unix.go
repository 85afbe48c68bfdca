//go:build unix

package transport

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
)

// Pair returns a connected pair of sockets: a transport, and a file for a
// child process, which the caller closes once the child has started.
func Pair() (Transport, *os.File, error) {
	// The lock keeps a concurrent fork from inheriting them before they are marked.
	syscall.ForkLock.RLock()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(fds[0])
		syscall.CloseOnExec(fds[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, nil, fmt.Errorf("create a socket pair: %w", err)
	}
	t, err := fromDescriptor(fds[0])
	if err != nil {
		return nil, nil, errors.Join(err, syscall.Close(fds[0]), syscall.Close(fds[1]))
	}
	return t, os.NewFile(uintptr(fds[1]), "connection"), nil
}

func fromDescriptor(fd int) (Transport, error) {
	// If it was closed on the way here, the number may now be a file of the Go runtime's.
	if _, err := syscall.GetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_TYPE); err != nil {
		return nil, fmt.Errorf("use descriptor %d: %w", fd, err)
	}
	syscall.CloseOnExec(fd)
	if err := syscall.SetNonblock(fd, true); err != nil {
		return nil, fmt.Errorf("use descriptor %d: %w", fd, err)
	}
	return Net(os.NewFile(uintptr(fd), "connection")), nil
}

// rawWriter keeps its argument and results in fields, so that a write allocates nothing.
type rawWriter struct {
	raw     syscall.RawConn
	attempt func(fd uintptr) bool
	p       []byte
	n       int
	err     error
}

// newTryWriter returns nil unless w is a descriptor that does not block.
func newTryWriter(w any) TryWriter {
	conn, ok := w.(interface {
		syscall.Conn
		SetWriteDeadline(time.Time) error
	})
	if !ok || conn.SetWriteDeadline(time.Time{}) != nil {
		return nil
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil
	}
	r := &rawWriter{raw: raw}
	r.attempt = func(fd uintptr) bool {
		r.n, r.err = syscall.Write(int(fd), r.p)
		return true
	}
	return r
}

func (r *rawWriter) TryWrite(p []byte) (int, error) {
	r.p = p
	err := r.raw.Write(r.attempt)
	r.p = nil
	switch {
	case err != nil:
		return 0, err
	case r.err == nil:
		return r.n, nil
	case errors.Is(r.err, syscall.EAGAIN), errors.Is(r.err, syscall.EINTR):
		return 0, nil
	}
	return 0, r.err
}

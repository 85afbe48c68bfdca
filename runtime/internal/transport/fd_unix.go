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
	return Net(ownSocket{os.NewFile(uintptr(fd), "connection")}), nil
}

// ownSocket is a socket that nobody but its transport has.
type ownSocket struct{ *os.File }

// attempt is a read or a write that does not wait. It keeps its argument and results in fields, so as to allocate nothing.
type attempt struct {
	raw syscall.RawConn
	run func(fd uintptr)
	p   []byte
	n   int
	err error
}

func newAttempt(raw syscall.RawConn, call func(fd int, p []byte) (int, error)) *attempt {
	a := &attempt{raw: raw}
	a.run = func(fd uintptr) { a.n, a.err = call(int(fd), a.p) }
	return a
}

func (a *attempt) try(p []byte) (int, error) {
	a.p = p
	err := a.raw.Control(a.run)
	a.p = nil
	switch {
	case err != nil:
		return 0, err
	case a.err == nil:
		return a.n, nil
	case errors.Is(a.err, syscall.EAGAIN), errors.Is(a.err, syscall.EINTR):
		return 0, nil
	}
	return 0, a.err
}

type rawWriter struct{ *attempt }

func (w rawWriter) TryWrite(p []byte) (int, error) { return w.try(p) }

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
	return rawWriter{newAttempt(raw, syscall.Write)}
}

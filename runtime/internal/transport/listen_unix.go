//go:build unix

package transport

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"syscall"
)

// NewToken returns a random secret. It does without crypto/rand, which would
// add its self-tests to the size of every plugin.
func NewToken() (string, error) {
	random, err := os.Open("/dev/urandom")
	if err != nil {
		return "", err
	}
	var token [16]byte
	_, err = io.ReadFull(random, token[:])
	return hex.EncodeToString(token[:]), errors.Join(err, random.Close())
}

// Listener accepts connections on a Unix socket.
type Listener struct {
	file  *os.File
	close func() error
}

// Listen creates a Unix socket that only its owner can connect to. It replaces
// a socket that nobody listens on, and nothing else.
func Listen(path string) (*Listener, error) {
	if limit := len(syscall.RawSockaddrUnix{}.Path) - 1; len(path) > limit {
		return nil, fmt.Errorf("the socket path %s has %d bytes, and the system allows %d; choose a shorter one", path, len(path), limit)
	}
	address := &syscall.SockaddrUnix{Name: path}
	removeIfStale(address)
	fd, err := newSocket()
	if err != nil {
		return nil, err
	}
	if err := syscall.Bind(fd, address); err != nil {
		return nil, errors.Join(fmt.Errorf("listen on %s: %w", path, err), syscall.Close(fd))
	}
	// Nobody can connect before listen, so the mode is right from the first moment that counts.
	if err = errors.Join(os.Chmod(path, 0o600), syscall.SetNonblock(fd, true)); err == nil {
		err = syscall.Listen(fd, 16)
	}
	file := os.NewFile(uintptr(fd), path)
	l := &Listener{file, sync.OnceValue(func() error { return errors.Join(os.Remove(path), file.Close()) })}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("listen on %s: %w", path, err), l.Close())
	}
	return l, nil
}

func newSocket() (int, error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return 0, fmt.Errorf("create a socket: %w", err)
	}
	syscall.CloseOnExec(fd)
	return fd, nil
}

// removeIfStale does what it can; if the path is still taken, bind says so.
func removeIfStale(address *syscall.SockaddrUnix) {
	if info, err := os.Lstat(address.Name); err != nil || info.Mode()&os.ModeSocket == 0 {
		return
	}
	if fd, err := newSocket(); err == nil {
		if syscall.SetNonblock(fd, true) == nil && errors.Is(syscall.Connect(fd, address), syscall.ECONNREFUSED) {
			_ = os.Remove(address.Name)
		}
		_ = syscall.Close(fd)
	}
}

// Accept waits for a connection, or for Close.
func (l *Listener) Accept() (Transport, error) {
	raw, err := l.file.SyscallConn()
	if err != nil {
		return nil, err
	}
	var fd int
	var acceptErr error
	err = raw.Read(func(listener uintptr) bool {
		fd, _, acceptErr = syscall.Accept(int(listener))
		return !errors.Is(acceptErr, syscall.EAGAIN) && !errors.Is(acceptErr, syscall.ECONNABORTED)
	})
	if err = errors.Join(err, acceptErr); err != nil {
		return nil, fmt.Errorf("accept: %w", err)
	}
	return fromDescriptor(fd)
}

// Close removes the socket. It may be repeated.
func (l *Listener) Close() error { return l.close() }

package transport

import (
	"errors"
	"io"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// polled is a socket that a caller can sleep on itself, as on shared memory. Go's
// poller would wake a thread for every reply, so it watches only the bell: an
// epoll descriptor that passes the socket's events on while it is set.
type polled struct {
	rawWriter
	socket, bell       *os.File
	read, sleep, watch *attempt // the reader's
	awaitRoom          *attempt
	rung               func() error
	napper             napper

	mu     sync.Mutex // keeps the bell open while it is being set
	events uint32     // that it is set for
}

// Polled returns a [Poller] that takes over t, if that is a socket from [Pair] or [Inherited], or else t.
func Polled(t Transport) Transport {
	d, _ := t.(direct)
	own, ok := d.Transport.(ownSocket)
	if !ok {
		return t
	}
	p := &polled{napper: napper{slots: waiterSlots()}}
	if p.open(own) != nil {
		_, _ = p.socket.Close(), p.bell.Close() // Either may be nil. As it is, t is only slower.
		return t
	}
	_ = own.Close()
	return p
}

func (p *polled) open(own ownSocket) error {
	bell, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return err
	}
	err = unix.SetNonblock(bell, true)
	p.bell = os.NewFile(uintptr(bell), "bell")
	old, errOld := own.SyscallConn()
	if err := errors.Join(err, errOld, p.bell.SetReadDeadline(time.Time{})); err != nil {
		return err
	}
	if _, err = newAttempt(old, func(old int, _ []byte) (int, error) {
		fd, err := unix.FcntlInt(uintptr(old), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return 0, err
		}
		err = unix.SetNonblock(fd, false) // That keeps the new file out of Go's poller.
		p.socket = os.NewFile(uintptr(fd), "connection")
		return 0, errors.Join(err, unix.SetNonblock(fd, true), unix.EpollCtl(bell, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLONESHOT}))
	}).try(nil); err != nil {
		return err
	}
	raw, _ := p.socket.SyscallConn() // These fail only for a nil file.
	rawBell, _ := p.bell.SyscallConn()
	p.rawWriter, p.read = rawWriter{newAttempt(raw, syscall.Write)}, newAttempt(raw, readOrEOF)
	p.sleep, p.awaitRoom = newAttempt(raw, await(unix.POLLIN, napLimit)), newAttempt(raw, await(unix.POLLOUT, writerNap))
	p.watch = newAttempt(raw, func(fd int, _ []byte) (int, error) {
		return 0, unix.EpollCtl(bell, unix.EPOLL_CTL_MOD, fd, &unix.EpollEvent{Events: p.events | unix.EPOLLONESHOT})
	})
	p.rung = func() error { return rawBell.Read(hasEvent) }
	return nil
}

func readOrEOF(fd int, b []byte) (int, error) {
	n, err := syscall.Read(fd, b)
	if n == 0 && err == nil {
		err = io.EOF
	}
	return n, err
}

func await(events int16, limit time.Duration) func(int, []byte) (int, error) {
	return func(fd int, _ []byte) (int, error) {
		timeout := unix.NsecToTimespec(int64(limit))
		return unix.Ppoll([]unix.PollFd{{Fd: int32(fd), Events: events}}, &timeout, nil)
	}
}

func hasEvent(bell uintptr) bool {
	n, _ := unix.EpollWait(int(bell), make([]unix.EpollEvent, 1), 0)
	return n != 0
}

func (p *polled) Spin(yield, _ bool) {
	p.napper.nap(yield, func() bool {
		ready, _ := p.sleep.try(nil) // Read tells if it is closed.
		return ready > 0
	})
}

func (p *polled) SetBell() bool   { return p.setBell(unix.EPOLLIN) }
func (p *polled) AwaitBell() bool { return p.rung() == nil }

func (p *polled) ClearBell() {
	if p.events != 0 {
		p.setBell(0)
	}
}

func (p *polled) setBell(events uint32) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.events = events
	_, err := p.watch.try(nil)
	return err == nil
}

func (p *polled) Read(b []byte) (int, error) { return p.read.try(b) }

func (p *polled) Write(b []byte) (total int, err error) {
	for total < len(b) && err == nil {
		var n int
		if n, err = p.TryWrite(b[total:]); n == 0 && err == nil {
			_, err = p.awaitRoom.try(nil)
		}
		total += n
	}
	return total, err
}

// Close shuts the socket down first, which ends any wait on it.
func (p *polled) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	_ = p.read.raw.Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), unix.SHUT_RDWR) })
	return errors.Join(p.socket.Close(), p.bell.Close())
}

package transport

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// kernelAlarm is a timerfd. While one of Go's own timers is nearly due, every
// sleep of the scheduler sets and clears a hardware timer, and in a virtual
// machine that doubles the time of a call over a socket.
type kernelAlarm struct {
	fd   int // -1 once closed
	file *os.File
}

func newKernelAlarm(ring func()) Alarm {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK)
	if err != nil {
		return nil
	}
	file := os.NewFile(uintptr(fd), "alarm")
	go func() {
		for count := make([]byte, 8); ; ring() {
			if _, err := file.Read(count); err != nil {
				return
			}
		}
	}()
	return &kernelAlarm{fd, file}
}

func (a *kernelAlarm) Set(after time.Duration) {
	_ = unix.TimerfdSettime(a.fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(after))}, nil) // It fails only once closed.
}

func (a *kernelAlarm) Close() {
	a.fd = -1
	_ = a.file.Close()
}

package transport

import (
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// What a ring's reader puts in readerSleeps.
const (
	awake = iota
	onBell
	onFutex
)

const (
	// napLimit bounds a sleep in the kernel, which no context can end.
	napLimit = 2 * time.Millisecond
	// maxSkips is how many waits go without a nap after a long run of naps in vain.
	maxSkips = 127
)

// napping counts this process's nappers. Each keeps a thread, and for a while its share of the scheduler.
var napping atomic.Int32

// napper sleeps in the kernel while that pays. The peer then wakes the very goroutine
// that waits, where the bell wakes the poller, which wakes a reader, which wakes that.
type napper struct {
	slots       int32 // 0 if the peer knows only the bell
	vain, skips int
}

// nap may call sleep, which reports whether it was woken in time. With yield, ready goroutines run first.
func (n *napper) nap(yield bool, sleep func() bool) {
	if n.skips > 0 {
		n.skips--
		return
	}
	if yield {
		runtime.Gosched()
	}
	defer napping.Add(-1)
	switch {
	case napping.Add(1) > n.slots:
	case sleep():
		n.vain /= 2
	default:
		n.skips, n.vain = n.vain, min(2*n.vain+1, maxSkips)
	}
}

func (r *ring) sleep() bool {
	if r.readerSleeps.Store(onFutex); r.written.Load() == r.pos {
		futexWait(r.readerSleeps, onFutex, napLimit)
	}
	r.readerSleeps.Store(awake)
	return r.written.Load() != r.pos
}

// futexWait sleeps while the word has the value. Whatever the outcome, callers look again.
func futexWait(word *atomic.Uint32, value uintptr, limit time.Duration) {
	const wait = 0
	timeout := unix.NsecToTimespec(int64(limit))
	_, _, _ = unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), wait, value, uintptr(unsafe.Pointer(&timeout)), 0, 0)
}

func futexWake(word *atomic.Uint32) {
	const wake = 1
	_, _, _ = unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), wake, 1, 0, 0, 0)
}

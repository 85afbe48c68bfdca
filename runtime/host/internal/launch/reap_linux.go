package launch

import (
	"errors"
	"os"
	"os/signal"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// A zombie that the host may have started itself is left to it for this many looks.
	patientLooks = 20
	lookInterval = 100 * time.Millisecond
)

// adoptsOrphans reports whether the kernel makes this process the parent of its plugins' orphans.
func adoptsOrphans() bool {
	var subreaper int32
	_, _, _ = unix.Syscall(unix.SYS_PRCTL, unix.PR_GET_CHILD_SUBREAPER, uintptr(unsafe.Pointer(&subreaper)), 0)
	return os.Getpid() == 1 || subreaper != 0
}

// reapGroup collects what is left of a group that was killed, once its leader is reaped.
func reapGroup(group int) {
	if !adoptsOrphans() {
		return
	}
	go func() {
		for err := error(nil); err == nil || errors.Is(err, unix.EINTR); {
			_, err = unix.Wait4(-group, nil, 0, nil)
		}
	}()
}

var orphanReaper sync.Once

// reapOrphans collects, from now on, the orphans that end while their plugin lives or that left its group.
func reapOrphans() {
	if !adoptsOrphans() {
		return
	}
	orphanReaper.Do(func() {
		ended := make(chan os.Signal, 1)
		signal.Notify(ended, unix.SIGCHLD)
		go func() {
			for ; ; <-ended {
				reapZombies()
			}
		}()
	})
}

// reapZombies must not take an exit status that os/exec is about to ask for. A child that the host
// started is in the host's session, or leads its own; a zombie in any other is an orphan. One that
// leads its own may be a plugin's daemon, and is taken for that when nobody has come for it.
func reapZombies() {
	ours, _ := unix.Getsid(0)
	for last, looks := 0, 0; ; {
		pid := firstZombie()
		if pid == 0 {
			return
		} else if looks++; pid != last {
			last, looks = pid, 0
		}
		if session, err := unix.Getsid(pid); err == nil && session != ours && (session != pid || looks >= patientLooks) {
			_, _ = unix.Wait4(pid, nil, unix.WNOHANG, nil)
		} else {
			time.Sleep(lookInterval)
		}
	}
}

// firstZombie returns a child that has ended, and leaves it to be reaped. It returns 0 if there is none.
func firstZombie() int {
	var info unix.Siginfo
	if unix.Waitid(unix.P_ALL, 0, &info, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil) != nil {
		return 0
	}
	type childInfo struct { // Siginfo hides the union that follows its three numbers.
		_   [3]int32
		_   [0]uintptr
		pid int32
	}
	return int((*childInfo)(unsafe.Pointer(&info)).pid)
}

package transport

import (
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// spinLimit is a little more than it takes to wake a sleeping peer, so
	// that two sides that both slept find each other again.
	spinLimit = 100 * time.Microsecond
	// shareAfter is when a spin starts to offer its core to other threads. The
	// kernel often puts the peer on the same one, and moves it only if both want to run.
	shareAfter = 10 * time.Microsecond
	// An offer that lasts longer than takenAfter was taken. If the word has then
	// changed, the peer is likely to be on this core, and the next spin offers it at once.
	takenAfter = 2 * time.Microsecond

	// A spin that succeeds earns about what a sleep would have cost, and one that
	// lasts past the limit pays for all of its time. Savings buy longer spins,
	// which carry a busy pair through a collection.
	sleepCost  = 25 * time.Microsecond
	maxSavings = 2 * time.Millisecond
	// A debt past maxDebt, which is about one collection, is worked off by not spinning
	// for restFactor times as long. That holds the waste to about a hundredth of a core.
	restFactor = 100
	maxDebt    = time.Millisecond
)

var (
	// spinning counts this process's spinners, which may take half its CPUs.
	spinning atomic.Int32
	epoch    = time.Now()
)

// spinner waits for a word to change without sleeping, while that pays.
type spinner struct {
	slots     int32
	savings   time.Duration
	sharing   bool
	tireless  bool          // it never rests
	restUntil time.Duration // since epoch
}

func newSpinner() spinner { return spinner{slots: waiterSlots()} }

func waiterSlots() int32 { return int32(min(runtime.GOMAXPROCS(0), runtime.NumCPU()) / 2) }

// until reports whether word has left old. With yield, this process's ready goroutines run first.
func (s *spinner) until(word *atomic.Uint32, old uint32, yield bool) bool {
	if yield && word.Load() == old {
		runtime.Gosched()
	}
	if word.Load() != old {
		return true
	}
	start := time.Since(epoch)
	if start < s.restUntil {
		return false
	}
	defer spinning.Add(-1)
	if spinning.Add(1) > s.slots {
		return false
	}
	changed, spent := s.spin(word, old, start, spinLimit+max(s.savings, 0)/2)
	s.account(start+spent, spent)
	return changed
}

func (s *spinner) account(now, spent time.Duration) {
	if spent < spinLimit {
		s.savings = min(s.savings+sleepCost, maxSavings)
	} else if s.savings -= min(spent, maxDebt); s.savings < -maxDebt {
		if !s.tireless {
			s.restUntil = now - (s.savings+maxDebt)*restFactor
		}
		s.savings = -maxDebt
	}
}

func (s *spinner) spin(word *atomic.Uint32, old uint32, start, limit time.Duration) (changed bool, spent time.Duration) {
	offer := s.sharing
	for s.sharing = false; !changed && spent < limit; offer = offer || spent > shareAfter {
		if offer {
			_, _ = unix.RawSyscallNoError(unix.SYS_SCHED_YIELD, 0, 0, 0)
		}
		for i := 0; i < 256 && !offer; i++ {
			if word.Load() != old {
				return true, spent
			}
		}
		before := spent
		spent, changed = time.Since(epoch)-start, word.Load() != old
		s.sharing = offer && changed && spent-before > takenAfter
	}
	return changed, spent
}

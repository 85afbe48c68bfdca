package transport

import (
	"runtime"
	"sync/atomic"
	"time"
)

const (
	// spinLimit is a little more than it takes to wake a sleeping peer, so
	// that two sides that both slept find each other again.
	spinLimit = 100 * time.Microsecond
	// yieldAfter is when a spin starts to let this process's other goroutines run.
	yieldAfter = 20 * time.Microsecond
	// maxPenalty is the most waits that go by between two tries at spinning.
	maxPenalty = 512
)

var (
	// spinning counts this process's spinners, which may take half its CPUs.
	spinning atomic.Int32
	epoch    = time.Now()
)

// spinner waits for a word to change without sleeping, while that pays. Each
// spin in vain doubles the number of waits that go straight to sleep.
type spinner struct {
	slots         int32
	skip, penalty int
}

func newSpinner() spinner {
	return spinner{slots: int32(min(runtime.GOMAXPROCS(0), runtime.NumCPU()) / 2)}
}

// until reports whether word has left old.
func (s *spinner) until(word *atomic.Uint32, old uint32, yield bool) bool {
	if word.Load() != old {
		return true
	}
	if s.skip > 0 {
		s.skip--
		return false
	}
	defer spinning.Add(-1)
	if spinning.Add(1) > s.slots {
		return false
	}
	if spin(word, old, yield) {
		s.penalty = s.penalty * 7 / 8
		return true
	}
	s.skip, s.penalty = s.penalty, min(2*s.penalty+1, maxPenalty)
	return false
}

func spin(word *atomic.Uint32, old uint32, yield bool) bool {
	for start, spent := time.Since(epoch), time.Duration(0); spent < spinLimit; spent = time.Since(epoch) - start {
		if yield || spent > yieldAfter {
			runtime.Gosched()
		}
		for range 256 {
			if word.Load() != old {
				return true
			}
		}
	}
	return false
}

package supervise

import (
	"testing"
	"time"
)

func TestBackoffDoublesUpToItsLimitWithJitter(t *testing.T) {
	for failures, most := range map[int]time.Duration{1: 100 * time.Millisecond, 4: 800 * time.Millisecond, 10: 30 * time.Second, 1000: 30 * time.Second} {
		seen := map[time.Duration]bool{}
		for range 100 {
			wait := backoff(failures, 30*time.Second)
			if seen[wait] = true; wait < most/2 || wait > most {
				t.Fatalf("after %d failures it waits %s, want %s to %s", failures, wait, most/2, most)
			}
		}
		if len(seen) <= 50 {
			t.Errorf("after %d failures only %d waits of 100 differ", failures, len(seen))
		}
	}
}

//go:build !linux

package launch

import "time"

// CPUTime returns what a program has used, which is known on Linux only.
func CPUTime(Process) (used time.Duration, known bool) { return 0, false }

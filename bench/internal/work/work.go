// Package work gives every system's echo handler the same thing to do.
package work

import (
	"os"
	"time"
)

// Variable holds how long each call of Echo computes, as in "300us". Unset, it returns at once.
const Variable = "BENCH_WORK"

var length, _ = time.ParseDuration(os.Getenv(Variable))

// Do keeps a core busy for that long.
func Do() {
	if length == 0 {
		return
	}
	for start := time.Now(); time.Since(start) < length; {
		continue
	}
}

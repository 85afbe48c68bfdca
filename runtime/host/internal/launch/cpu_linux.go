package launch

import (
	"bytes"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// tick is the unit of times in /proc, whatever the kernel's own.
const tick = 10 * time.Millisecond

// CPUTime returns what a program and the rest of its group have used, if that can be known.
// It reads every process's entry in /proc, since the program may be only a wrapper.
func CPUTime(p Process) (used time.Duration, known bool) {
	if _, local := p.(*process); !local {
		return 0, false
	}
	entries, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, entry := range entries {
		stat, _ := os.ReadFile(entry) // The process may have ended.
		// After the name come the state, the parent and the group, and later the user and system times.
		fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
		if len(fields) > 12 && fields[2] == strconv.Itoa(p.PID()) {
			user, _ := strconv.ParseInt(fields[11], 10, 64)
			system, _ := strconv.ParseInt(fields[12], 10, 64)
			used, known = used+time.Duration(user+system)*tick, true
		}
	}
	return used, known
}

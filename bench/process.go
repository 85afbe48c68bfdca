package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// cpuTime adds up what the processes have used, in all their threads.
func cpuTime(pids ...int) (time.Duration, error) {
	var total time.Duration
	for _, pid := range pids {
		var t unix.Timespec
		// This is how clock_getcpuclockid(3) names a process's clock on Linux.
		if err := unix.ClockGettime(int32(^pid<<3|2), &t); err != nil {
			return 0, fmt.Errorf("CPU time of process %d: %w", pid, err)
		}
		total += time.Duration(t.Nano())
	}
	return total, nil
}

// resident returns a process's resident memory in bytes.
func resident(pid int) (int64, error) {
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	if err != nil {
		return 0, err
	}
	var size, pages int64
	_, err = fmt.Sscan(string(statm), &size, &pages)
	return pages * int64(os.Getpagesize()), err
}

func descriptors() (int, error) {
	entries, err := os.ReadDir("/proc/self/fd")
	return len(entries), err
}

// withChildren returns a process and those that it started, of which there must be some.
func withChildren(pid int) ([]int, error) {
	stats, err := filepath.Glob("/proc/[0-9]*/stat")
	pids := []int{pid}
	for _, path := range stats {
		stat, _ := os.ReadFile(path) // Processes come and go.
		var child, parent int
		var state string
		_, _ = fmt.Sscan(string(stat), &child)
		if _, _ = fmt.Sscan(string(stat[strings.LastIndex(string(stat), ")")+1:]), &state, &parent); parent == pid {
			pids = append(pids, child)
		}
	}
	if len(pids) == 1 {
		return nil, fmt.Errorf("process %d has no children", pid)
	}
	return pids, err
}

// machineTime returns how long all processes together have run, or a hypervisor has
// kept them from it, to about 10 ms.
func machineTime() (time.Duration, error) {
	stat, err := os.ReadFile("/proc/stat")
	if err != nil {
		return 0, err
	}
	var user, nice, system, steal, other int64
	_, err = fmt.Sscanf(string(stat), "cpu %d %d %d %d %d %d %d %d", &user, &nice, &system, &other, &other, &other, &other, &steal)
	return time.Duration(user+nice+system+steal) * 10 * time.Millisecond, err
}

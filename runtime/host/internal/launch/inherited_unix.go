//go:build unix

package launch

import (
	"os"
	"os/exec"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"
)

// lastInheritable is the highest descriptor that would survive an exec. Go opens
// none such, so they are those that the host itself was started with, and one look is enough.
//
// Go needs free numbers above the last extra file of a child. So a descriptor near the
// limit cannot be closed as one of those, and is marked close-on-exec instead.
var lastInheritable = sync.OnceValue(func() (last int) {
	high := 512
	if limit := new(unix.Rlimit); unix.Getrlimit(unix.RLIMIT_NOFILE, limit) == nil {
		high = int(min(limit.Cur/2, 512))
	}
	entries, _ := os.ReadDir("/dev/fd")
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err != nil || flags&unix.FD_CLOEXEC != 0 {
			continue
		} else if fd >= high {
			unix.CloseOnExec(fd)
		} else {
			last = max(last, fd)
		}
	}
	return last
})

// hideInherited keeps such descriptors from the child: a nil extra file is closed there.
func hideInherited(cmd *exec.Cmd) {
	const standard = 3
	for standard+len(cmd.ExtraFiles) <= lastInheritable() {
		cmd.ExtraFiles = append(cmd.ExtraFiles, nil)
	}
}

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
var lastInheritable = sync.OnceValue(func() (last int) {
	entries, _ := os.ReadDir("/dev/fd")
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err == nil && flags&unix.FD_CLOEXEC == 0 {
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

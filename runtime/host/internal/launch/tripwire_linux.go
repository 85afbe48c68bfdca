package launch

import "golang.org/x/sys/unix"

// tripwire has the kernel kill a process group when the host ends, which reaches the
// plugin's children as the parent-death signal does not. It is a pipe that only the
// host holds. Each end is set to signal the group when the other closes, since the
// order in which a dying process closes them is not defined.
//
// If it cannot be set, the parent-death signal still ends the plugin itself.
func tripwire(group int) (release func()) {
	var ends [2]int
	if unix.Pipe2(ends[:], unix.O_CLOEXEC) != nil {
		return func() {}
	}
	for _, end := range ends {
		for _, setting := range [][2]int{{unix.F_SETOWN, -group}, {unix.F_SETSIG, int(unix.SIGKILL)}, {unix.F_SETFL, unix.O_ASYNC}} {
			if _, err := unix.FcntlInt(uintptr(end), setting[0], setting[1]); err != nil {
				break
			}
		}
	}
	return func() { _, _ = unix.Close(ends[0]), unix.Close(ends[1]) }
}

//go:build unix

package installed

import (
	"os"

	"golang.org/x/sys/unix"
)

// complete adds what only the system knows, and reports whether it could.
func (s *stamp) complete(f *os.File) bool {
	var stat unix.Stat_t
	err := unix.Fstat(int(f.Fd()), &stat)
	s.id, s.changed = stat.Ino, stat.Ctim.Nano()
	return err == nil
}

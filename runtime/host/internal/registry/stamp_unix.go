//go:build unix

package registry

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// changeStamp tells apart files that were given the same modification time, as
// reproducible builds do.
func changeStamp(path string) string {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return ""
	}
	return fmt.Sprint(stat.Ino, stat.Ctim.Nano())
}

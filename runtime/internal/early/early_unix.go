//go:build unix

package early

import "syscall"

// The names are those of package wire, which imports too much.
func init() {
	connection, _ := syscall.Getenv("PLUGINART_TRANSPORT")
	if len(connection) > len("fd:") && connection[:len("fd:")] == "fd:" {
		memory, _ := syscall.Getenv("PLUGINART_SHM_FD")
		hide(connection[len("fd:"):])
		hide(memory)
	}
}

func hide(number string) {
	fd := 0
	for _, digit := range number {
		if digit < '0' || digit > '9' {
			return
		}
		fd = 10*fd + int(digit-'0')
	}
	if fd > syscall.Stderr {
		syscall.CloseOnExec(fd)
	}
}

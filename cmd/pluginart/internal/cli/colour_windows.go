package cli

import (
	"os"

	"golang.org/x/sys/windows"
)

// enableColour has the console take escape codes, and reports whether it can.
func enableColour(f *os.File) bool {
	var mode uint32
	console := windows.Handle(f.Fd())
	return windows.GetConsoleMode(console, &mode) == nil && windows.SetConsoleMode(console, mode|windows.ENABLE_VIRTUAL_TERMINAL_PROCESSING) == nil
}

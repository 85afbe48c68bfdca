package cli

import (
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// onTerminal returns all that a command shows on a terminal of its own.
func onTerminal(t *testing.T, args ...string) string {
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skip("skipped: no pseudo-terminals:", err)
	}
	defer func() { _ = screen.Close() }()
	n, err := unix.IoctlGetInt(int(screen.Fd()), unix.TIOCGPTN)
	if err == nil {
		err = unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0)
	}
	if err != nil {
		t.Fatal(err)
	}
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	go func() {
		defer func() { _ = terminal.Close() }()
		Run(args, nil, terminal, terminal)
	}()
	shown, _ := io.ReadAll(screen) // It ends in an error once the terminal is closed.
	return string(shown)
}

func TestColourIsForTerminalsThatWantIt(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{"a.fbs": "table T { n:int; }", "b.fbs": "table T { n:long; }", "bad.fbs": "table T { n:itn; }"} {
		if err := os.WriteFile(name, []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	for command, want := range map[string]string{
		"nonsense":                      "\x1b[1;31mpluginart:\x1b[0m unknown",
		"hash bad.fbs":                  "\x1b[1;31mbad.fbs:1:13:\x1b[0m ",
		"compat a.fbs b.fbs":            "b.fbs:1:11: \x1b[1;31mwire\x1b[0m: ",
		"generate a.fbs --go a --check": "\x1b[32m+package a\x1b[0m",
	} {
		args := strings.Fields(command)
		for _, env := range [][2]string{{"xterm", ""}, {"xterm", "1"}, {"dumb", ""}} {
			t.Setenv("TERM", env[0])
			t.Setenv("NO_COLOR", env[1])
			shown := onTerminal(t, args...)
			if wanted := env == [2]string{"xterm", ""}; wanted != strings.Contains(shown, want) || wanted != strings.Contains(shown, "\x1b") {
				t.Errorf("%s with TERM and NO_COLOR %q shows %q", command, env, shown)
			}
		}
		t.Setenv("TERM", "xterm")
		var piped strings.Builder
		if Run(args, nil, &piped, &piped); strings.Contains(piped.String(), "\x1b") {
			t.Errorf("%s writes %q to a pipe", command, &piped)
		}
	}
}

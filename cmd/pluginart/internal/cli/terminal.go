package cli

import (
	"context"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"
)

// terminal returns the descriptor of a stream that is one.
func terminal(stream any) (int, bool) {
	f, ok := stream.(*os.File)
	if !ok {
		return 0, false
	}
	return int(f.Fd()), term.IsTerminal(int(f.Fd()))
}

// answer waits for what the user types, or for Ctrl-C.
func answer(ctx context.Context, read func() (string, error)) (string, error) {
	type result struct {
		text string
		err  error
	}
	done := make(chan result, 1)
	go func() {
		text, err := read()
		done <- result{text, err}
	}()
	select {
	case r := <-done:
		return r.text, r.err
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// progressLine returns a function that shows a download on one line, or nil if w is no terminal.
func progressLine(w io.Writer) func(name string, done, total int64) {
	if _, ok := terminal(w); !ok {
		return nil
	}
	var last string
	return func(name string, done, total int64) {
		line := fmt.Sprintf("\r%s: %3d%% of %s", name, 100*done/total, byteCount(total))
		if done == total {
			line += "\n"
		}
		if line != last {
			_, _ = io.WriteString(w, line)
		}
		last = line
	}
}

func byteCount(n int64) string {
	if n < 1<<20 {
		return fmt.Sprintf("%d KiB", (n+1023)>>10)
	}
	return fmt.Sprintf("%.1f MiB", float64(n)/(1<<20))
}

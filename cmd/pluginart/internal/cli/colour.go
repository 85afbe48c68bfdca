package cli

import (
	"io"
	"os"
	"regexp"
	"strings"

	"golang.org/x/term"
)

// The terminal's codes for styles.
const (
	bold   = "1"
	red    = "31"
	green  = "32"
	yellow = "33"
	cyan   = "36"
	alarm  = bold + ";" + red
)

// highlight gives a style to the first group of a pattern, in the lines that match it.
type highlight struct {
	pattern *regexp.Regexp
	style   string
}

var (
	errorColours = []highlight{
		{regexp.MustCompile(`^(pluginart:)`), alarm},
		{regexp.MustCompile(`^((?:\w:)?[^:\n]+\.\w+(?::\d+)+:)`), alarm},
	}
	diffColours = []highlight{
		{regexp.MustCompile(`^(@@.*)`), cyan},
		{regexp.MustCompile(`^(\+.*)`), green},
		{regexp.MustCompile(`^(-.*)`), red},
		{regexp.MustCompile(`^(diff .*)`), bold},
	}
	compatColours = []highlight{
		{regexp.MustCompile(`(?:^|: )(wire|breaking): `), alarm},
		{regexp.MustCompile(`(?:^|: )(source): `), yellow},
		{regexp.MustCompile(`(?:^|: )(safe|compatible): `), green},
	}
)

// paint returns text as it should be written to w: with each line's first highlight, if w shows colour.
func paint(w io.Writer, text string, highlights []highlight) string {
	f, ok := w.(*os.File)
	if !ok || os.Getenv("NO_COLOR") != "" || os.Getenv("TERM") == "dumb" || !term.IsTerminal(int(f.Fd())) || !enableColour(f) {
		return text
	}
	var painted strings.Builder
	for line := range strings.Lines(text) {
		for _, h := range highlights {
			if at := h.pattern.FindStringSubmatchIndex(line); at != nil {
				line = line[:at[2]] + "\x1b[" + h.style + "m" + line[at[2]:at[3]] + "\x1b[0m" + line[at[3]:]
				break
			}
		}
		painted.WriteString(line)
	}
	return painted.String()
}

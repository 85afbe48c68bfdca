// Bench measures pluginart beside go-plugin, drpc and a bare socket, each as a
// real pair of processes. docs/performance.md gives the method. Run it from this
// folder, on Linux.
package main

//go:generate go run -C .. ./cmd/pluginart generate bench/echo.fbs --go bench/gen/echo

import (
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime/pprof"
	"time"
)

// settings say what to measure, and for how long.
type settings struct {
	cases, systems  *regexp.Regexp
	rounds, retries int
	round           time.Duration
	plugins         int // in the largest host
}

func main() {
	s := settings{}
	cases := flag.String("case", ".*", "run only the cases whose whole names match this `regexp`; main is those of the main table")
	systems := flag.String("system", "", "run only the systems whose names match this `regexp`")
	profile := flag.String("cpuprofile", "", "write the host's CPU profile to this `file`")
	listing := flag.Bool("list", false, "list the cases")
	flag.IntVar(&s.rounds, "rounds", 7, "how many turns each system gets in each case")
	flag.IntVar(&s.retries, "retries", 5, "how many turns of a case to repeat because other processes disturbed them")
	flag.DurationVar(&s.round, "round", 300*time.Millisecond, "how long a turn lasts")
	flag.IntVar(&s.plugins, "plugins", 200, "how many plugins the largest host has")
	if flag.Parse(); *listing {
		list(os.Stdout)
		return
	}
	err := func() (err error) {
		if s.cases, err = regexp.Compile("^(?:" + *cases + ")$"); err != nil {
			return err
		}
		if s.systems, err = regexp.Compile(*systems); err != nil {
			return err
		}
		return profiled(*profile, func() error { return run(os.Stdout, s) })
	}()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func list(out io.Writer) {
	text := ""
	for _, c := range callCases {
		text += fmt.Sprintf("%-16s%s\n", c.name, c.title)
	}
	for _, c := range footprintCases {
		text += c.name + "\n"
	}
	_, _ = io.WriteString(out, text) // There is nowhere to report a failure.
}

func profiled(path string, f func() error) error {
	if path == "" {
		return f()
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	if err := pprof.StartCPUProfile(file); err != nil {
		return err
	}
	defer pprof.StopCPUProfile()
	return f()
}

func run(out io.Writer, s settings) error {
	dir, err := os.MkdirTemp("", "bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // A temporary folder.
	b := &bench{settings: s, out: out, main: newMainTable(), dir: dir, built: map[string]string{}}
	for _, c := range callCases {
		if s.cases.MatchString(c.name) || c.systems == nil && s.cases.MatchString("main") {
			if err := b.compare(c); err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
		}
	}
	for _, c := range footprintCases {
		if s.cases.MatchString(c.name) {
			if err := c.run(b); err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
		}
	}
	return b.write(nil)
}

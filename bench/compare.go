package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"time"
)

// turn is what one system did in one round. Times are in nanoseconds, and all but rate per call.
type turn struct {
	median, p99, rate, cpu, allocs float64
	others                         float64 // the cores that other processes used meanwhile
}

// maxOthers is how much of a core other processes may use before a turn is repeated.
const maxOthers = 0.2

// compare gives the systems turns, round after round, so that a change in the machine's mood touches all alike.
func (b *bench) compare(c callCase) error {
	systems := b.chosen(c.systems)
	if len(systems) == 0 {
		return nil
	}
	callers := c.newCallers()
	pairs := make([]*pair, len(systems))
	for i, s := range systems {
		p, err := s.start(b, needs{callers: len(callers), callbacks: c.relay})
		if err != nil {
			return fmt.Errorf("start %s: %w", s.name, err)
		}
		defer p.stop()
		if err := c.load(p, callers, b.round); err != nil {
			return fmt.Errorf("warm up %s: %w", s.name, err)
		}
		pairs[i] = p
	}
	for i := 0; c.busy && i < runtime.NumCPU(); i++ {
		stop, err := occupyCore()
		if err != nil {
			return err
		}
		defer stop()
	}
	turns := make([][]turn, len(systems))
	for range b.rounds {
		for i, p := range pairs {
			t, err := c.measure(p, callers, b.round)
			for try := 0; err == nil && !c.busy && t.others > maxOthers && try < b.retries; try++ {
				t, err = c.measure(p, callers, b.round)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", systems[i].name, err)
			}
			turns[i] = append(turns[i], t)
		}
	}
	return b.report(c, systems, turns)
}

func (b *bench) chosen(systems []system) []system {
	return slices.DeleteFunc(slices.Clone(systems), func(s system) bool { return !b.systems.MatchString(s.name) })
}

func occupyCore() (stop func(), err error) {
	return spawn(exec.Command("sh", "-c", "while :; do :; done"))
}

func (c callCase) measure(p *pair, callers []*caller, d time.Duration) (turn, error) {
	runtime.GC() // Each system pays for its own garbage.
	pids := append([]int{os.Getpid()}, p.pids...)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	cpuBefore, err1 := cpuTime(pids...)
	machineBefore, err2 := machineTime()
	if err := errors.Join(err1, err2); err != nil {
		return turn{}, err
	}
	start := time.Now()
	if err := c.load(p, callers, d); err != nil {
		return turn{}, err
	}
	elapsed := time.Since(start)
	cpuAfter, err1 := cpuTime(pids...)
	machineAfter, err2 := machineTime()
	runtime.ReadMemStats(&after)

	var samples []time.Duration
	for _, k := range callers {
		samples = append(samples, k.samples...)
	}
	slices.Sort(samples)
	per := 1.0
	if c.stream {
		per = streamItems
	}
	calls := float64(len(samples)) * per
	return turn{
		median: float64(samples[len(samples)/2]) / per,
		p99:    float64(samples[len(samples)*99/100]) / per,
		rate:   calls / elapsed.Seconds(),
		cpu:    float64(cpuAfter-cpuBefore) / calls,
		allocs: float64(after.Mallocs-before.Mallocs) / calls,
		others: float64(machineAfter-machineBefore-(cpuAfter-cpuBefore)) / float64(elapsed),
	}, errors.Join(err1, err2)
}

func (b *bench) report(c callCase, systems []system, turns [][]turn) error {
	t := newTable(c.title, "median", "p99", "per second", "CPU each", "host allocations", "times faster", "times the rate")
	var base turn
	for i, s := range systems {
		of := func(figure func(turn) float64) float64 {
			var values []float64
			for _, t := range turns[i] {
				values = append(values, figure(t))
			}
			return median(values)
		}
		m := turn{
			median: of(func(t turn) float64 { return t.median }), p99: of(func(t turn) float64 { return t.p99 }),
			rate: of(func(t turn) float64 { return t.rate }), cpu: of(func(t turn) float64 { return t.cpu }),
			allocs: of(func(t turn) float64 { return t.allocs }),
		}
		base = cmp.Or(base, m)
		if !c.busy && of(func(t turn) float64 { return t.others }) > maxOthers {
			s.name += " (disturbed)"
		}
		t.row(s.name, duration(m.median), duration(m.p99), number(m.rate), duration(m.cpu),
			fmt.Sprintf("%.0f", m.allocs), number(base.median/m.median), number(m.rate/base.rate))
	}
	return t.write(b.out)
}

func median[T cmp.Ordered](values []T) T {
	slices.Sort(values)
	return values[len(values)/2]
}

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

// turn is what one system did in one round.
type turn struct {
	samples []time.Duration
	cpu     time.Duration
	allocs  uint64
	others  float64 // the cores that other processes used meanwhile
}

// maxOthers is how much of a core other processes may use before a turn is repeated.
const maxOthers = 0.2

// compare gives the systems turns, round after round, so that a change in the machine's mood touches all alike.
func (b *bench) compare(c callCase) error {
	systems := b.chosen(c.systems)
	if c.systems == nil {
		systems = b.chosen(rivals)
	}
	if len(systems) == 0 {
		return nil
	}
	callers := c.newCallers()
	pairs := make([]*pair, len(systems))
	for i, s := range systems {
		p, err := s.startSeveral(b, cmp.Or(c.plugins, 1), needs{callers: len(callers), callbacks: c.relay, work: c.work})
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
	retries := b.retries
	for range b.rounds {
		for i, p := range pairs {
			t, err := c.measure(p, callers, b.round)
			for ; err == nil && !c.busy && t.others > maxOthers && retries > 0; retries-- {
				t, err = c.measure(p, callers, b.round)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", systems[i].name, err)
			}
			turns[i] = append(turns[i], t)
		}
	}
	var all []figures
	for i, s := range systems {
		all = append(all, c.figures(s.name, turns[i]))
	}
	return b.report(c, all)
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
	return turn{
		samples: samples, cpu: cpuAfter - cpuBefore, allocs: after.Mallocs - before.Mallocs,
		others: float64(machineAfter-machineBefore-(cpuAfter-cpuBefore)) / float64(elapsed),
	}, errors.Join(err1, err2)
}

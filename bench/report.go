package main

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// figures are one system's results in one case, per call and in nanoseconds.
type figures struct {
	system string
	// With several callers the mean is the time between replies, while median and p99 are each caller's wait.
	mean, median, p99, cpu, allocs float64
	disturbed                      bool
}

// figures pools the calls of all turns, so that each pause counts.
func (c callCase) figures(system string, turns []turn) figures {
	var samples []time.Duration
	var total, cpu time.Duration
	var allocs uint64
	var others []float64
	for _, t := range turns {
		samples, cpu, allocs, others = append(samples, t.samples...), cpu+t.cpu, allocs+t.allocs, append(others, t.others)
	}
	for _, sample := range samples {
		total += sample
	}
	slices.Sort(samples)
	items, work := 1.0, float64(c.work)
	if c.stream {
		items = streamItems
	}
	calls := float64(len(samples)) * items
	return figures{
		system:    system,
		mean:      float64(total)/calls/float64(cmp.Or(c.callers, 1)) - work,
		median:    float64(samples[len(samples)/2])/items - work,
		p99:       float64(samples[len(samples)*99/100])/items - work,
		cpu:       float64(cpu)/calls - work,
		allocs:    float64(allocs) / calls,
		disturbed: !c.busy && median(others) > maxOthers,
	}
}

func (f figures) cells() []string {
	return []string{duration(f.mean), duration(f.median), duration(f.p99), duration(f.cpu)}
}

func marked(name string, disturbed bool) string {
	if disturbed {
		return name + " (disturbed)"
	}
	return name
}

func newMainTable() *table {
	return newTable("pluginart beside go-plugin, with a deadline on each call",
		"mean", "median", "p99", "CPU", "gRPC mean", "gRPC median", "gRPC p99", "gRPC CPU", "times faster")
}

// report makes a case a row of the main table, or a table of its own.
func (b *bench) report(c callCase, all []figures) error {
	if c.systems == nil && len(all) == len(rivals) {
		theirs, ours := all[0], all[1]
		if c.crossing > 0 { // It would be that of the large calls.
			theirs.cpu, ours.cpu = 0, 0
		}
		title := []string{marked(c.title, ours.disturbed || theirs.disturbed)}
		b.main.row(slices.Concat(title, ours.cells(), theirs.cells(), []string{number(theirs.mean / ours.mean)})...)
		return nil
	}
	t := newTable(c.title, "mean", "median", "p99", "CPU", "host allocations", "times faster")
	for _, f := range all {
		t.row(slices.Concat([]string{marked(f.system, f.disturbed)}, f.cells(), []string{fmt.Sprintf("%.0f", f.allocs), number(all[0].mean / f.mean)})...)
	}
	return b.write(t)
}

// write prints the rows that the main table has gathered, and then t, if any.
func (b *bench) write(t *table) error {
	if main := b.main; len(main.rows) > headRows {
		b.main = newMainTable()
		if err := main.write(b.out); err != nil {
			return err
		}
	}
	if t == nil {
		return nil
	}
	return t.write(b.out)
}

func median[T cmp.Ordered](values []T) T {
	slices.Sort(values)
	return values[len(values)/2]
}

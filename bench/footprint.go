package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/pluginart/pluginart/bench/gen/echo"
	"github.com/pluginart/pluginart/runtime/host"
)

var footprintCases = []struct {
	name string
	run  func(*bench) error
}{
	{"footprint", (*bench).footprint},
	{"size", (*bench).sizes},
	{"many", (*bench).manyPlugins},
}

// footprint measures starts, then a plugin that has been worked and left alone.
func (b *bench) footprint() error {
	systems := b.chosen([]system{goPluginGRPC, pluginart, goPluginNetRPC})
	starts := make([][]time.Duration, len(systems))
	fresh := make([][]int64, len(systems))
	for round := range 3*b.rounds + 1 {
		for i, s := range systems {
			took, memory, err := b.firstReply(s)
			if err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
			if round > 0 { // The first builds the program.
				starts[i], fresh[i] = append(starts[i], took), append(fresh[i], memory)
			}
		}
	}
	t := newTable("One plugin", "start to first reply", "resident then", "resident after load", "idle plugin, % of a core", "idle host")
	for i, s := range systems {
		figures, err := b.afterLoad(s)
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		t.row(append([]string{s.name, duration(float64(median(starts[i]))), megabytes(median(fresh[i]))}, figures...)...)
	}
	return b.write(t)
}

func (b *bench) firstReply(s system) (took time.Duration, memory int64, err error) {
	var c callCase
	k := c.newCallers()[0]
	start := time.Now()
	p, err := s.start(b, needs{callers: 1})
	if err != nil {
		return 0, 0, err
	}
	defer p.stop()
	if err := c.once(p, k); err != nil {
		return 0, 0, err
	}
	took = time.Since(start)
	memory, err = resident(p.pids[0])
	return took, memory, err
}

func (b *bench) afterLoad(s system) ([]string, error) {
	p, err := s.start(b, needs{callers: 1})
	if err != nil {
		return nil, err
	}
	defer p.stop()
	var c callCase
	if err := c.load(p, c.newCallers(), 3*b.round); err != nil {
		return nil, err
	}
	memory, err := resident(p.pids[0])
	if err != nil {
		return nil, err
	}
	time.Sleep(3 * b.round)
	idle := 15 * b.round
	plugin0, err0 := cpuTime(p.pids...)
	host0, err1 := cpuTime(os.Getpid())
	time.Sleep(idle)
	plugin1, err2 := cpuTime(p.pids...)
	host1, err3 := cpuTime(os.Getpid())
	share := func(used time.Duration) string { return fmt.Sprintf("%.3f", 100*used.Seconds()/idle.Seconds()) }
	return []string{megabytes(memory), share(plugin1 - plugin0), share(host1 - host0)}, errors.Join(err0, err1, err2, err3)
}

// sizes compares the program that `pluginart new` and `build` make with the go-plugin one.
func (b *bench) sizes() error {
	cli, err := b.program(cliPackage)
	if err != nil {
		return err
	}
	theirs, err := b.program("plugins/grpc")
	if err != nil {
		return err
	}
	project := filepath.Join(b.dir, "hello")
	if err := errors.Join(runIn(b.dir, cli, "new", "hello"), runIn(project, cli, "build")); err != nil {
		return err
	}
	t := newTable("Programs, built with no flags", "size")
	for _, program := range [][2]string{{goPluginGRPC.name, theirs}, {"pluginart's starter", filepath.Join(project, "bin", "hello")}} {
		info, err := os.Stat(program[1])
		if err != nil {
			return err
		}
		t.row(program[0], megabytes(info.Size()))
	}
	return b.write(t)
}

func (b *bench) manyPlugins() error {
	program, err := b.program("plugins/pluginart")
	if err != nil {
		return err
	}
	t := newTable("Many plugins under one host", "until all have replied", "per plugin", "host memory each", "host descriptors each")
	for _, n := range []int{b.plugins / 4, b.plugins / 2, b.plugins} {
		figures, err := hostOf(program, n)
		if err != nil {
			return err
		}
		t.row(append([]string{fmt.Sprint(n, " plugins")}, figures...)...)
	}
	return b.write(t)
}

func hostOf(program string, n int) ([]string, error) {
	specs := make([]host.Spec, n)
	for i := range specs {
		specs[i] = host.Spec{Name: fmt.Sprint("echo", i), Path: program}
	}
	memoryBefore := liveMemory()
	fdsBefore, err := descriptors()
	if err != nil {
		return nil, err
	}
	ctx, start := context.Background(), time.Now()
	h, err := host.New(ctx, specs, warnings)
	if err != nil {
		return nil, err
	}
	for _, p := range h.Plugins() {
		res, err := echo.NewEchoClient(p).Echo(ctx, &echo.Data{Data: []byte(p.Name())})
		if err == nil && string(res.Data) != p.Name() {
			err = errWrongReply
		}
		if err != nil {
			return nil, errors.Join(err, h.Close())
		}
	}
	took, each := float64(time.Since(start)), float64(n)
	fds, err := descriptors()
	figures := []string{duration(took), duration(took / each), number((liveMemory()-memoryBefore)/each/1e3) + " kB", number(float64(fds-fdsBefore) / each)}
	return figures, errors.Join(err, h.Close())
}

// liveMemory is this process's reachable heap and its stacks.
func liveMemory() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // The second empties the pools.
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc + m.StackInuse)
}

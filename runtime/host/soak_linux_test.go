package host_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

var (
	fullSoak = flag.Bool("soak.full", false, "run the soak, and the tests of leaks and scale, at full size")
	soakSeed = flag.Uint64("soak.seed", 1, "the seed of the soak's calls and upsets")
)

const (
	soakCallers = 64
	soakSeats   = 24 // of each process of "p", so that some callers are always in the queue
)

// upset is what happens to the plugins in the middle of a round of calls.
type upset string

const (
	kill      upset = "kill"
	terminate upset = "terminate"
	stall     upset = "freeze"
	reload    upset = "reload"
	// storm is several upsets with no time to recover, so that even idempotent calls may fail.
	storm upset = "storm"
)

var upsetCycle = []upset{kill, reload, kill, terminate, reload, stall, kill, storm}

// soak is a host with "p", which has two processes and calls "q".
type soak struct {
	*rig
	perRound int
	runs     sync.Map // by the id of an open call: how often its callback ran
	reloads  atomic.Int64
	replaced sync.Map // by pid: the number of the reload that replaced the process

	tallyMu sync.Mutex
	tally   map[string]int
	live    map[string]bool // the processes that were reported started, and not yet ended
}

func (s *soak) count(what string) {
	s.tallyMu.Lock()
	defer s.tallyMu.Unlock()
	s.tally[what]++
}

func (s *soak) onEvent(e host.Event) {
	s.tallyMu.Lock()
	defer s.tallyMu.Unlock()
	process := fmt.Sprint(e.Plugin, " run ", e.Run)
	switch e.Kind {
	case host.EventStarted:
		s.live[process] = true
		s.tally["processes"]++
		s.replaced.Delete(e.PID)
	case host.EventExited, host.EventStopped:
		equal(s.t, process+" had started when it "+string(e.Kind), s.live[process], true)
		delete(s.live, process)
	case host.EventFailed:
		s.t.Errorf("plugin %s failed for good: %v", e.Plugin, e.Err)
	}
}

func TestSoak(t *testing.T) {
	for _, transport := range []string{"auto", "socket"} {
		t.Run(transport, func(t *testing.T) { runSoak(t, transport) })
	}
}

func runSoak(t *testing.T, transport string) {
	rounds := scaled(1, 25) * len(upsetCycle)
	s := &soak{rig: newRig(t), perRound: scaled(500, 5000), tally: map[string]int{}, live: map[string]bool{}}
	s.ctx, s.back = t.Context(), s.callback
	s.spec.Transport, s.spec.Instances, s.spec.MaxCalls = transport, 2, soakSeats
	for _, spec := range []*host.Spec{&s.spec, s.peer("q")} {
		spec.HealthInterval, spec.MaxRestarts = time.Second, rounds
	}
	began, heap, before := time.Now(), liveHeap(), measure()
	h, err := host.New(s.ctx, append(s.others, s.spec), append(quietly(s.rig), host.WithEvents(s.onEvent))...)
	must(t, err)
	s.adopt(h)
	running := measure()
	running.goroutines += running.children // A connection's reader comes and goes.

	var warmHeap int64
	for round := 0; round < rounds && !t.Failed(); round++ {
		s.round(round, upsetCycle[round%len(upsetCycle)])
		s.fillEverySeat()
		if awaitUsage(t, running); round == 0 {
			warmHeap = liveHeap()
		}
	}
	// Each of the three connections may keep two write buffers of 1 MiB, and its read buffer.
	if grown := liveHeap() - warmHeap; grown > heapSlack+3*(2<<20+128<<10) {
		t.Errorf("the running host's heap grew by %d bytes", grown)
	}
	must(t, h.Close())
	after, heapAfter := awaitUsage(t, before), awaitHeap(t, heap)
	if _, err := os.Stat(filepath.Join(s.spec.Dir, "ended-normally")); err == nil {
		t.Error("a stream that was cancelled ended normally")
	}
	s.tallyMu.Lock()
	defer s.tallyMu.Unlock()
	equal(t, "processes never reported ended", len(s.live), 0)
	equal(t, "calls that ended", s.tally["correct"]+s.tally["unavailable"]+s.tally["timed out"], rounds*s.perRound)
	t.Logf("seed %d, %d calls in %s: %v", *soakSeed, rounds*s.perRound, time.Since(began).Round(time.Second), s.tally)
	t.Logf("before: %+v, heap %d KiB; after: %+v, heap %d KiB", before, heap>>10, after, heapAfter>>10)
}

// round makes its calls, upsets the plugins among them, and waits for the recovery.
func (s *soak) round(round int, kind upset) {
	random := rand.New(rand.NewPCG(*soakSeed, uint64(round)))
	kinds := []upset{kind}
	if kind == storm {
		kinds = []upset{kill, reload, kill, terminate, kill, reload}
	}
	upsets := map[int]func(){} // by the call that they precede
	var victims sync.Map
	for i, at := range random.Perm(s.perRound / 2)[:len(kinds)] {
		plugin, instance := s.host.Plugin([]string{"p", "p", "q"}[random.IntN(3)]), random.IntN(2)
		upsets[soakCallers+at] = func() { victims.Store(s.upset(kinds[i], plugin, instance), true) }
	}

	var next atomic.Int64
	var callers sync.WaitGroup
	for range soakCallers {
		callers.Go(func() {
			for i := int(next.Add(1) - 1); i < s.perRound; i = int(next.Add(1) - 1) {
				if upset := upsets[i]; upset != nil {
					upset()
				}
				s.callAndJudge(round, i, kind)
			}
		})
	}
	callers.Wait()
	eventually(s.t, "the recovery from a "+string(kind), func() bool {
		return !slices.ContainsFunc(s.host.Plugins(), func(p *host.Plugin) bool {
			return slices.ContainsFunc(p.Status().Instances, func(in host.InstanceStatus) bool {
				_, hit := victims.Load(in.PID)
				return hit || in.State != host.StateReady || in.InFlight > 0
			})
		})
	})
}

// fillEverySeat wants no call to wait beside a free process, and so no seat lost to the round's upsets.
func (s *soak) fillEverySeat() {
	ctx, cancel := context.WithCancel(s.ctx)
	var callers sync.WaitGroup
	defer callers.Wait()
	defer cancel()
	for range 2*soakSeats + 1 {
		callers.Go(func() { _, _ = s.client.Do(ctx, &msg{Text: "back hold"}) })
	}
	eventually(s.t, "a call in each seat, and one in the queue", func() bool {
		status := s.plugin.Status()
		return status.InFlight == 2*soakSeats+1 && status.Instances[0].InFlight == soakSeats && status.Instances[1].InFlight == soakSeats
	})
}

// upset returns the process that it signalled, or -1.
func (s *soak) upset(kind upset, p *host.Plugin, instance int) (pid int) {
	if kind == reload {
		old := p.Status().Instances
		if err := p.Reload(s.ctx); err != nil {
			s.t.Errorf("reload: %v", err)
		}
		number := s.reloads.Add(1)
		for _, in := range old {
			s.replaced.LoadOrStore(in.PID, number)
		}
		s.count(string(kind))
		return -1
	}
	instances := p.Status().Instances
	pid = instances[instance%len(instances)].PID
	if pid == 0 { // In a storm it may be down already.
		return -1
	}
	process, _ := os.FindProcess(pid)
	defer func() { _ = process.Release() }()
	signal := map[upset]os.Signal{kill: syscall.SIGKILL, terminate: syscall.SIGTERM, stall: syscall.SIGSTOP}[kind]
	if fields := stat(pid); len(fields) > 1 && fields[1] == strconv.Itoa(os.Getpid()) && process.Signal(signal) == nil {
		s.count(string(kind))
	}
	return pid
}

func (s *soak) callAndJudge(round, i int, kind upset) {
	id := round*s.perRound + i
	random := rand.New(rand.NewPCG(^*soakSeed, uint64(id)))
	c := soakCalls[random.IntN(len(soakCalls))]
	timeout := 2 * patience
	if random.IntN(50) == 0 {
		timeout = time.Duration(random.IntN(2000)) * time.Microsecond
	}
	ctx, cancel := context.WithTimeout(s.ctx, timeout)
	defer cancel()
	err := c.run(ctx, s, soakRequest(id, random))

	_, typed := err.(*rpc.Error) //nolint:errorlint // The error itself must have the type.
	switch code := rpc.CodeOf(err); {
	case err == nil:
		s.count("correct")
	case typed && timeout < time.Second && (code == rpc.DeadlineExceeded || code == rpc.Canceled):
		s.count("timed out")
	case typed && code == rpc.Unavailable && kind != reload && (!c.idempotent || kind == storm):
		if s.count("unavailable"); c.idempotent {
			s.count("idempotent and unavailable, in storms")
		}
	default:
		s.t.Errorf("call %d (%s, within %s) in a round with a %s: %v", id, c.name, timeout, kind, err)
	}
}

package host_test

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io"
	"iter"
	"math/rand/v2"
	"os"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugintest"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const endless = 1 << 40

func TestAStalledReaderHoldsTheProducerBackAndLeavingStopsIt(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		const itemBytes, window = 32 << 10, 1 << 20
		for item, err := range r.askers().client.Down(r.ctx, &msg{N: endless, Data: make([]byte, itemBytes)}) {
			must(t, err)
			if item.N < 2 {
				continue
			}
			eventually(t, "a full window", func() bool { return r.do("sent").N >= window/itemBytes-1 })
			for range 50 { // Other calls go on, and give the producer time to overrun.
				if sent := r.do("sent").N; sent > 3+window/itemBytes {
					t.Fatalf("%d items were sent to a reader that took 3", sent)
				}
			}
			break
		}
		r.awaitLog("stream over")
		equal(t, "in flight", r.plugin.Status().InFlight, 0)
	}, allTransports...)
}

func TestALoneItemArrivesWhileItsHandlerRunsOn(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.askers("q")
		for _, command := range []string{"hold direct", "pipe q hold relayed"} {
			next, stop := iter.Pull2(r.client.Down(r.ctx, &msg{N: 1, Text: command}))
			_, err, ok := next()
			must(t, err)
			equal(t, "an item", ok, true)
			stop()
		}
		r.awaitLog("plugin=p", "released direct")
		r.awaitLog("plugin=q", "released relayed")
	}, allTransports...)
}

func TestATwoWayStreamHoldsAConversation(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		heard := make(chan int64, 1)
		requests := func(yield func(*msg) bool) {
			for n := int64(1); n < 1000 && yield(&msg{N: n}); {
				n = 2 * <-heard
			}
		}
		var got []int64
		for res, err := range r.start().client.Both(r.ctx, requests) {
			must(t, err)
			got = append(got, res.N)
			heard <- res.N
		}
		equal(t, "replies", fmt.Sprint(got), "[1 2 4 8 16 32 64 128 256 512]")
	}, allTransports...)
}

func TestAHandlerThatStopsReadingStopsTheCallersProducer(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		var stopped atomic.Bool
		_, err := r.start().client.Up(r.ctx, func(yield func(*msg) bool) {
			for yield(&msg{Text: "peer stranger pid", Data: make([]byte, 8<<10)}) {
				continue
			}
			stopped.Store(true)
		})
		wantError(t, err, rpc.PermissionDenied)
		eventually(t, "the producer to stop", stopped.Load)
	})
}

func TestStreamsRunFromTheHostAndFromPeersWhoseCrashIsAnError(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		res, err := r.askers("q").client.Do(r.ctx, &msg{Text: "pull", N: 100, Data: make([]byte, 32<<10)})
		must(t, err)
		equal(t, "the sum of the host's stream", res.N, 5050)

		var got int64
		for res, err = range r.client.Down(r.ctx, &msg{Text: "pipe q each call & exit", N: 100, Data: make([]byte, 32<<10)}) {
			if err == nil {
				equal(t, "item", res.N, got)
				got++
			}
		}
		equal(t, "items", got, 100)
		wantError(t, err, rpc.Unavailable, "plugin q", "exit status 3")
	})
}

func TestAnOpenStreamKeepsAnIdlePluginRunning(t *testing.T) {
	t.Parallel()
	r := newRig(t).withAskers()
	r.spec.IdleTimeout = 20 * time.Millisecond
	r.peer("clock").IdleTimeout = 200 * time.Millisecond
	for _, err := range r.start().client.Down(r.ctx, &msg{N: 1, Text: "hold"}) {
		must(t, err)
		clock := r.host.Plugin("clock")
		must(t, clock.Revive(r.ctx))
		eventually(t, "a longer timeout to pass", func() bool { return clock.Status().State == host.StateIdle })
		equal(t, "state", r.plugin.Status().State, host.StateReady)
		break
	}
	r.awaitState(host.StateIdle)
}

func TestLargeMessagesCrossEveryHopUnchanged(t *testing.T) {
	data := make([]byte, 6<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	overEach(t, func(t *testing.T, r *rig) {
		res, err := r.askers("q").client.Do(r.ctx, &msg{Text: "ask q call", Data: data})
		must(t, err)
		equal(t, "the same bytes", bytes.Equal(res.Data, data), true)
	}, allTransports...)
}

// slowLink writes a megabyte a second until it is told to hurry.
type slowLink struct {
	io.ReadWriteCloser
	written *atomic.Int64
	hurry   <-chan struct{}
}

func (l slowLink) Write(p []byte) (int, error) {
	select {
	case <-time.After(time.Duration(len(p)) * time.Microsecond):
	case <-l.hurry:
	}
	l.written.Add(int64(len(p)))
	return l.ReadWriteCloser.Write(p)
}

func TestASmallCallOvertakesALargeOne(t *testing.T) {
	t.Parallel()
	const size = 16 << 20
	r := newRig(t)
	r.spec = plugintest.Spec(t, plugintest.Plugin{Name: "p", Services: askerServices()})
	connect, written, hurry := r.spec.Connect, new(atomic.Int64), make(chan struct{})
	r.spec.Connect = func(ctx context.Context) (io.ReadWriteCloser, error) {
		link, err := connect(ctx)
		return slowLink{link, written, hurry}, err
	}
	r.start()
	large := make(chan string, 1)
	go func() { large <- textOf(r.client.Do(r.ctx, &msg{Text: "echo large", Data: make([]byte, size)})) }()
	eventually(t, "the large request to be under way", func() bool { return written.Load() > 64<<10 })
	equal(t, "the small reply", r.do("echo small").Text, "small")
	equal(t, "the large request is still on its way", written.Load() < size, true)
	close(hurry)
	equal(t, "the large reply", <-large, "large")
}

func TestAMessageOverTheLimitFailsOnlyItsCallAndNamesBothSizes(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		full := &msg{Data: make([]byte, 200_000)}
		encoded, err := codec.Marshal(full)
		must(t, err)
		over := &msg{Data: make([]byte, len(full.Data)+4)}
		sizes := []string{strconv.Itoa(len(encoded) + 4), strconv.Itoa(len(encoded))}
		r.spec.MaxMessageBytes = len(encoded)
		r.back = func(context.Context, *msg) (*msg, error) { return over, nil }
		r.askers("q")

		_, err = r.client.Echo(r.ctx, full)
		must(t, err)
		_, err = r.client.Echo(r.ctx, over)
		wantError(t, err, rpc.ResourceExhausted, sizes...)
		_, err = r.client.Up(r.ctx, items(full, over))
		wantError(t, err, rpc.ResourceExhausted, sizes...)
		for _, command := range []string{"grow", "call", "ask q grow"} { // A reply, the host's, and that of a peer with a higher limit.
			_, err = r.client.Do(r.ctx, &msg{Text: command, N: int64(len(over.Data))})
			wantError(t, err, rpc.ResourceExhausted, sizes...)
		}
		equal(t, "run", r.plugin.Status().Run, 1)
	})
}

var streamGB = flag.Int("stream.gb", 0, "gigabytes that TestMemoryStaysFlatThroughALongStream sends each way")

func TestMemoryStaysFlatThroughALongStream(t *testing.T) {
	if *streamGB == 0 {
		t.Skip("it runs with -stream.gb N")
	}
	const itemBytes, allowedGrowth = 50_000, 16 << 20
	count := int64(*streamGB) * 1e9 / itemBytes
	r := newRig(t)
	r.ctx = t.Context()
	pids := map[string]int{"host": os.Getpid(), "plugin": r.start().pid()}
	requests := func(yield func(*msg) bool) {
		item := &msg{Data: make([]byte, itemBytes)}
		for item.N < count && yield(item) {
			item.N++
		}
	}
	var got int64
	early := map[string]int{}
	for res, err := range r.client.Both(r.ctx, requests) {
		must(t, err)
		if res.N != got || len(res.Data) != itemBytes {
			t.Fatalf("item %d came as number %d with %d bytes", got, res.N, len(res.Data))
		}
		if got++; got == count/100 {
			for name, pid := range pids {
				early[name] = peakMemory(t, pid)
			}
		}
	}
	equal(t, "items", got, count)
	for name, pid := range pids {
		late := peakMemory(t, pid)
		t.Logf("%s: a peak of %.1f MiB after 1%% of the stream, and of %.1f MiB at its end", name, float64(early[name])/(1<<20), float64(late)/(1<<20))
		if late > early[name]+allowedGrowth {
			t.Errorf("the %s's memory grew", name)
		}
	}
}

// peakMemory returns the most bytes that a process has had resident.
func peakMemory(t *testing.T, pid int) (kib int) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	must(t, err)
	_, line, _ := bytes.Cut(status, []byte("VmHWM:"))
	_, err = fmt.Sscan(string(line), &kib)
	must(t, err)
	return kib << 10
}

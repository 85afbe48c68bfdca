package host_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// usage is what this process holds. Tests that read it do not run in parallel.
type usage struct{ goroutines, descriptors, children, mappings int }

func measure() usage {
	maps, _ := os.ReadFile("/proc/self/maps")
	return usage{runtime.NumGoroutine(), len(descriptors("self")), children(), strings.Count(string(maps), "memfd:")}
}

// awaitUsage waits until no more is held than limit, and returns what is.
func awaitUsage(t *testing.T, limit usage) usage {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		u := measure()
		if u.goroutines <= limit.goroutines && u.descriptors <= limit.descriptors && u.children <= limit.children && u.mappings <= limit.mappings {
			return u
		}
		if time.Now().After(deadline) {
			t.Fatalf("holding %+v, want at most %+v", u, limit)
		}
	}
}

// heapSlack covers what the Go runtime keeps of ended goroutines and threads.
const heapSlack = 512 << 10

// awaitHeap waits, for the timers that hold on to a connection just lost, until the heap is back at baseline.
func awaitHeap(t *testing.T, baseline int64) int64 {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(100 * time.Millisecond) {
		heap := liveHeap()
		if heap <= baseline+heapSlack {
			return heap
		}
		if time.Now().After(deadline) {
			t.Fatalf("the heap grew from %d to %d bytes", baseline, heap)
		}
	}
}

// scaled returns a test's size in the short form and in the full one.
func scaled(short, full int) int {
	if *fullSoak {
		return full
	}
	return short
}

func quietly(r *rig) []host.Option {
	return []host.Option{host.WithLogger(slog.New(slog.DiscardHandler)), host.WithServices(testapi.NewBackService(backService{r: r}))}
}

func TestRestartsAndHealthChecksLeakNothing(t *testing.T) {
	for _, transport := range allTransports {
		t.Run(transport, func(t *testing.T) {
			r := newRig(t).liar()
			r.spec.Transport, r.spec.HealthInterval, r.spec.MaxRestarts = transport, 50*time.Microsecond, 1000
			heap := liveHeap()
			defer debug.SetGCPercent(debug.SetGCPercent(-1)) // Finalizers would hide open files.
			before := measure()
			h, err := host.New(r.ctx, []host.Spec{r.spec}, quietly(r)...)
			must(t, err)
			r.adopt(h)
			running := measure()
			running.goroutines += 2 // A reader, and a writer or timer, come and go.
			for range scaled(10, 200) {
				wantError(t, r.try("garbage"), rpc.Unavailable)
				r.do("the truth")
			}
			eventually(t, "the health checks", func() bool { return int(r.do("pings").N) >= scaled(500, 10_000) })
			awaitUsage(t, running)
			awaitHeap(t, heap)
			must(t, h.Close())
			awaitUsage(t, before)
		})
	}
}

func TestPluginsStartAllAtOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	// None can finish starting until all have begun.
	entered, open := r.gate()
	n := scaled(24, 200)
	r.quirks("on-start")
	for i := range n - 1 {
		r.peer(fmt.Sprint("p", i)).Env["QUIRKS"] = "on-start"
	}
	opened := make(chan error)
	go func() { opened <- r.open() }()
	for range n {
		select {
		case <-entered:
		case err := <-opened:
			t.Fatalf("the start ended early: %v", err)
		}
	}
	open()
	must(t, <-opened)
	must(t, r.host.Close())
}

func echoCall(t testing.TB) *rpc.Call {
	request, err := codec.Marshal(&msg{Text: "hello"})
	must(t, err)
	return &rpc.Call{Method: testapi.TestEchoMethod, Request: request, Reply: func([]byte) error { return nil }}
}

func TestSupervisionAddsNoAllocationToACall(t *testing.T) {
	r := newRig(t)
	r.spec.HealthInterval = -1
	r.start()
	call := echoCall(t)
	const calls = 200
	allocations := func(conn rpc.Conn) float64 {
		return testing.AllocsPerRun(1, func() {
			for range calls {
				must(t, conn.Invoke(r.ctx, call))
			}
		}) / calls
	}
	r.ctx = context.Background() // A context that can end allocates when a call has to wait.
	if bare, supervised := allocations(r.plugin.Bare()), allocations(r.plugin); supervised > bare+0.5 {
		t.Errorf("a call allocates %.2f times, and %.2f on the bare connection", supervised, bare)
	}
}

func BenchmarkCall(b *testing.B) {
	r := newRig(b).start()
	call := echoCall(b)
	for _, c := range []struct {
		name string
		conn rpc.Conn
	}{{"routing", rpc.ConnFunc(r.plugin.Choose)}, {"bare", r.plugin.Bare()}, {"supervised", r.plugin}} {
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := c.conn.Invoke(context.Background(), call); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkStartAndClose(b *testing.B) {
	for _, n := range []int{25, 50, 100, 200} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			specs := make([]host.Spec, n)
			for i := range specs {
				specs[i] = pluginSpec(fmt.Sprint("p", i), "")
			}
			for b.Loop() {
				h, err := host.New(b.Context(), specs)
				must(b, err)
				must(b, h.Close())
			}
			b.ReportMetric(b.Elapsed().Seconds()*1000/float64(b.N*n), "ms/plugin")
		})
	}
}

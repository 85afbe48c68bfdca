package host_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestCallsPastEitherSidesLimitWaitOrTimeOutUnstarted(t *testing.T) {
	for side, limit := range map[string]func(*rig){
		"host":   func(r *rig) { r.spec.MaxCalls = 1 },
		"plugin": func(r *rig) { r.quirks("one-at-a-time") },
	} {
		t.Run(side, func(t *testing.T) {
			overEach(t, func(t *testing.T, r *rig) {
				limit(r)
				entered, open := r.gate()
				first := r.start().background("back")
				<-entered
				waiting := r.background("count")

				ctx, cancel := context.WithTimeout(r.ctx, 500*time.Millisecond)
				defer cancel()
				_, err := r.client.Do(ctx, &msg{Text: "count"})
				wantError(t, err, rpc.DeadlineExceeded, "limit of calls")
				equal(t, "NotStarted", rpc.AsError(err).NotStarted, true)

				open()
				must(t, first())
				must(t, waiting())
				equal(t, "calls that ran", r.do("count").Text, "2")
			})
		})
	}
}

func TestOnlyTheOversizedCallFails(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.MaxMessageBytes = 100_000
		_, err := r.start().client.Echo(r.ctx, &msg{Data: make([]byte, 100_000)})
		wantError(t, err, rpc.ResourceExhausted, "limit of 100000", "max_message_bytes")
		_, err = r.client.Echo(r.ctx, &msg{Data: make([]byte, 99_000)})
		must(t, err)
	})
}

// Nothing runs beside this test, since it reads the heap.
func TestRequestsForAPluginThatDoesNotReadAreNotPiledUp(t *testing.T) {
	request, err := codec.Marshal(&msg{Text: "pid", Data: make([]byte, 256<<10)})
	must(t, err)
	for _, transport := range []string{"auto", "socket"} {
		r := newRig(t)
		r.spec.Transport, r.spec.HealthInterval = transport, -1
		pid := r.start().pid()
		testenv.Freeze(t, pid)
		before := liveHeap()
		const calls = 64
		var callers sync.WaitGroup
		for range calls {
			callers.Go(func() {
				call := &rpc.Call{Method: testapi.TestDoMethod, Request: request, Reply: func([]byte) error { return nil }}
				if err := r.plugin.Invoke(r.ctx, call); err != nil {
					t.Error(err)
				}
			})
		}
		eventually(t, "the calls", func() bool { return r.plugin.Status().InFlight == calls })
		if grown := liveHeap() - before; grown > 4<<20 {
			t.Errorf("%s: 16 MiB of requests grew the heap by %d bytes", transport, grown)
		}
		testenv.Thaw(t, pid)
		callers.Wait()
	}
}

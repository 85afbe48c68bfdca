package host_test

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// liar is a plugin that writes its own frames. The text of a request names the lie to tell.
type liar struct {
	transport.Transport
	frames         wire.Reader
	pings, refused int64
	lastCall       uint64
}

const floodedCallbacks = 3000

func check[T any](value T, err error) T {
	if err != nil {
		os.Exit(0) // The host has hung up.
	}
	return value
}

func runLiar() {
	t, memory, err := transport.Inherited()
	l := &liar{Transport: check(t, err)}
	check(l.frames.ReadHello(t, nil))
	contract := testapi.TestInfo.Contract
	if quirk("borrowed-hash") {
		contract = &rpc.Contract{Hash: contract.Hash, Descriptor: olderInfo().Contract.Descriptor}
	}
	hello := &wire.Hello{
		Services:  []wire.Service{{Name: testapi.TestInfo.Name, Hash: contract.Hash}},
		Contracts: map[string]string{contract.Hash: contract.Descriptor},
	}
	if memory != nil {
		hello.Features = []string{wire.FeatureSharedMemory}
	}
	if quirk("garbled-hello") {
		l.send([]byte(wire.Magic), []byte{wire.Version}, frame(wire.KindHello, 0, []byte("{")))
	}
	check(0, wire.WriteHello(t, hello))
	if memory != nil {
		l.Transport, l.frames = memory.Rings(t, false, false), wire.Reader{}
	}
	l.send(frame(wire.KindContract, 1, check(json.Marshal(wire.Contract(*contract)))))
	for {
		l.take(check(l.frames.Read(l)))
	}
}

// Read waits for bytes, as shared memory alone does not.
func (l *liar) Read(p []byte) (int, error) {
	for rings, ok := l.Transport.(transport.Poller); ok && rings.SetBell(); {
		rings.AwaitBell()
	}
	return l.Transport.Read(p)
}

func (l *liar) take(f wire.Frame) {
	switch f.Kind {
	case wire.KindPing:
		l.pings++
		l.send(frame(wire.KindPong, f.ID, nil))
	case wire.KindGoodbye:
		os.Exit(0)
	case wire.KindResult:
		var result wire.Result
		if result.Parse(f.Payload) == nil && rpc.Code(result.Code) == rpc.ResourceExhausted {
			l.refused++
		}
	case wire.KindData:
		if req := new(msg); f.ID%2 == 1 {
			_ = codec.Unmarshal(f.Payload, req) // The runtime's own calls have no request.
			l.answer(f.ID, req.Text)
		}
	}
}

func (l *liar) answer(id uint64, lie string) {
	reply := new(msg)
	switch lie {
	case "pings":
		reply.N = l.pings
	case "refused":
		reply.N = l.refused
	case "garbage":
		l.send([]byte("this is not a frame at all"))
	case "huge length":
		l.send(binary.LittleEndian.AppendUint32(nil, 1<<32-1), make([]byte, 12))
	case "unknown id":
		l.send(frame(wire.KindResult, id+1000, nil))
	case "half a frame":
		l.send(frame(wire.KindData, id, make([]byte, 100))[:50])
		time.Sleep(time.Hour)
	case "false goodbye":
		l.send(frame(wire.KindGoodbye, 0, nil))
		time.Sleep(time.Hour)
	case "garbled reply":
		l.send(frame(wire.KindData, id, []byte("garbage")), frame(wire.KindResult, id, nil))
		return
	case "always refuse":
		l.refused++
		l.send(frame(wire.KindResult, id, (&wire.Result{Code: uint64(rpc.Unavailable), Origin: wire.OriginNotStarted}).Payload()))
		return
	case "endless reply":
		l.repeat(wire.Frame{Kind: wire.KindData, Flags: wire.More, ID: id, Payload: make([]byte, wire.MaxPayload)}.Append(nil))
	case "ignore credit":
		l.repeat(frame(wire.KindData, id, check(codec.Marshal(&msg{Data: make([]byte, 60_000)}))))
	case "flood of callbacks":
		request := check(codec.Marshal(reply))
		for range floodedCallbacks {
			l.lastCall += 2
			l.send((&wire.Call{Contract: 1}).Append(nil, l.lastCall, wire.Nested, "", testapi.BackInfo.Name, "Do"), frame(wire.KindData, l.lastCall, request))
		}
	}
	l.send(frame(wire.KindData, id, check(codec.Marshal(reply))), frame(wire.KindResult, id, nil))
}

func (l *liar) send(frames ...[]byte) { check(l.Write(slices.Concat(frames...))) }

// repeat sends 32 MiB of one frame.
func (l *liar) repeat(frame []byte) {
	for range 32 << 20 / len(frame) {
		l.send(frame)
	}
}

func frame(kind wire.Kind, id uint64, payload []byte) []byte {
	return wire.Frame{Kind: kind, ID: id, Payload: payload}.Append(nil)
}

func (r *rig) liar() *rig {
	r.spec.Env["ROLE"] = "liar"
	return r
}

func TestBrokenFramingCostsAPluginItsProcessAndNobodyElseAnything(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.HealthInterval, r.spec.ShutdownTimeout = time.Second, 500*time.Millisecond
		r.peer("honest")
		r.liar().start()
		for lie, want := range map[string]string{
			"garbage":       "protocol error",
			"huge length":   "claims 4294967295 bytes",
			"unknown id":    "never opened",
			"half a frame":  "answered no health check",
			"false goodbye": "of its own accord",
		} {
			pid := r.plugin.Status().PID
			wantError(t, r.try(lie), rpc.Unavailable, "plugin p", want)
			equal(t, "reaped after "+lie, testenv.Reaped(pid), true)
			r.do("the truth")
		}
		honest := r.host.Plugin("honest").Status()
		equal(t, "the other plugin", honest.State == host.StateReady && honest.Run == 1, true)
	}, allTransports...)
}

func TestALesserLieCostsOnlyItsCall(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.liar().start()
		wantError(t, r.try("garbled reply"), rpc.DataLoss)
		wantError(t, r.try("always refuse"), rpc.Unavailable)
		equal(t, "attempts", r.do("refused").N, 3)
		equal(t, "run", r.plugin.Status().Run, 1)
	})
}

func TestALieInTheHandshakeFailsTheStart(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		wantError(t, r.liar().quirks("borrowed-hash").open(), rpc.ContractMismatch, "claims the contract", olderInfo().Contract.Hash)
		wantError(t, r.quirks("garbled-hello").open(), rpc.Unavailable, "could not complete the handshake", "HELLO")
	})
}

// Nothing runs beside this test, since it reads the heap.
func TestFloodsOfFramesCostTheHostBoundedMemory(t *testing.T) {
	for _, transport := range []string{"auto", "socket"} {
		t.Run(transport, func(t *testing.T) {
			r := newRig(t).liar()
			r.spec.Transport, r.spec.MaxMessageBytes, r.spec.MaxCalls, r.spec.HealthInterval = transport, 1<<20, 8, -1
			var running atomic.Int64
			r.back = func(ctx context.Context, _ *msg) (*msg, error) {
				running.Add(1)
				<-ctx.Done()
				return nil, ctx.Err()
			}
			r.start()
			before := liveHeap()
			bounded := func(what string) {
				r.do("the truth") // It is answered after the flood.
				if grown := liveHeap() - before; grown > 8<<20 {
					t.Errorf("%s: the heap grew by %d bytes", what, grown)
				}
			}

			wantError(t, r.try("endless reply"), rpc.ResourceExhausted, "max_message_bytes")
			bounded("an endless reply")

			var last error
			first := true
			for _, last = range r.client.Down(r.ctx, &msg{Text: "ignore credit"}) {
				if first {
					bounded("a stream that nobody reads")
					first = false
				}
			}
			wantError(t, last, rpc.ResourceExhausted, "without credit")

			const limit = 8 + 1024
			r.do("flood of callbacks")
			bounded("callbacks")
			equal(t, "callbacks refused", r.do("refused").N, floodedCallbacks-limit)
			eventually(t, "the others to run", func() bool { return running.Load() == limit })
			equal(t, "run", r.plugin.Status().Run, 1)
		})
	}
}

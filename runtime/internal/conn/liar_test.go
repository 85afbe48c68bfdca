package conn

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// mock is a plugin that a test drives frame by frame.
type mock struct {
	t      testing.TB
	end    net.Conn
	frames wire.Reader
	host   *Conn
	client *testapi.TestClient
}

func newMock(t testing.TB, opts Options) *mock {
	a, b := net.Pipe()
	m := &mock{t: t, end: b}
	must(t, b.SetDeadline(time.Now().Add(2*patience)))
	greeted := async(func() error {
		return errors.Join(errOf(m.frames.ReadHello(b, nil)), wire.WriteHello(b, &wire.Hello{Features: []string{wire.FeatureSize}}))
	})
	var err error
	m.host, err = Dial(t.Context(), a, opts)
	must(t, errors.Join(err, <-greeted))
	m.client = testapi.NewTestClient(m.host)
	t.Cleanup(func() { must(t, errors.Join(m.host.Close(), b.Close())) })
	return m
}

func (m *mock) write(chunks ...[]byte) { must(m.t, errOf(m.end.Write(slices.Concat(chunks...)))) }

// expect skips to the next frame of a kind.
func (m *mock) expect(kind wire.Kind) wire.Frame {
	m.t.Helper()
	for {
		f, err := m.frames.Read(m.end)
		if must(m.t, err); f.Kind == kind {
			return f
		}
	}
}

func (m *mock) expectResult() (result wire.Result) {
	must(m.t, result.Parse(m.expect(wire.KindResult).Payload))
	return result
}

// call makes the host call Echo, and returns the call's id and its outcome.
func (m *mock) call() (uint64, <-chan error) {
	done := async(func() error { return errOf(m.client.Echo(m.t.Context(), &msg{})) })
	return m.expect(wire.KindData).ID, done
}

func (m *mock) stillWorks() {
	m.t.Helper()
	id, done := m.call()
	m.write(frameOf(wire.KindData, 0, id, encoded), frameOf(wire.KindResult, 0, id, nil))
	must(m.t, receive(m.t, "a good call", done))
}

var encoded, _ = codec.Marshal(&msg{Text: "hello"})

func frameOf(kind wire.Kind, flags wire.Flags, id uint64, payload []byte) []byte {
	return wire.Frame{Kind: kind, Flags: flags, ID: id, Payload: payload}.Append(nil)
}

func sizeFrame(id uint64, size uint32) []byte {
	return frameOf(wire.KindSize, 0, id, binary.LittleEndian.AppendUint32(nil, size))
}

func callFrame(id uint64, flags wire.Flags, method string, header wire.Call) []byte {
	return header.Append(nil, id, flags, "", "testapi.Test", method)
}

func TestBrokenFramingEndsTheConnectionWithAReason(t *testing.T) {
	for want, bytes := range map[string][]byte{
		"claims 4294967295 bytes":  append(binary.LittleEndian.AppendUint32(nil, 1<<32-1), make([]byte, 12)...),
		"claims":                   []byte("this is not a frame at all"),
		"unknown frame kind 99":    frameOf(99, 0, 0, nil),
		"second HELLO":             frameOf(wire.KindHello, 0, 0, nil),
		"call 77, which was never": frameOf(wire.KindResult, 0, 77, nil),
		"call 78, which was never": frameOf(wire.KindData, 0, 78, nil),
		"wrong end":                frameOf(wire.KindCancel, 0, 1, nil),
		"id 3 is out of order":     callFrame(3, 0, "Do", wire.Call{}),
		"runs past":                frameOf(wire.KindResult, 0, 1, []byte{1, 200, 0, 0, 0}),
		"CREDIT has 1 bytes":       frameOf(wire.KindCredit, 0, 1, []byte{1}),
		"never announced":          callFrame(2, 0, "Do", wire.Call{Contract: 5}),
	} {
		t.Run(want, func(t *testing.T) {
			m := newMock(t, Options{})
			_, done := m.call()
			m.write(bytes)
			if reason := m.expect(wire.KindAbort).Payload; !strings.Contains(string(reason), want) {
				t.Errorf("the peer was told %q", reason)
			}
			if e := wantCode(t, receive(t, "the call", done), rpc.Unavailable); !strings.Contains(e.Message, want) || !errors.Is(&e, wire.ErrProtocol) {
				t.Errorf("the caller was told %v", e)
			}
		})
	}
}

func TestLesserFaultsCostOnlyTheirCall(t *testing.T) {
	ok, reply := frameOf(wire.KindResult, 0, 1, nil), frameOf(wire.KindData, 0, 1, encoded)
	for name, c := range map[string]struct {
		bytes []byte
		code  rpc.Code
	}{
		"garbage reply":      {slices.Concat(frameOf(wire.KindData, 0, 1, []byte("garbage")), ok), rpc.DataLoss},
		"no reply":           {ok, rpc.Internal},
		"two replies":        {slices.Concat(reply, reply, ok), rpc.Internal},
		"half a reply":       {slices.Concat(frameOf(wire.KindData, wire.More, 1, encoded), ok), rpc.Internal},
		"size too large":     {sizeFrame(1, 300_000), rpc.ResourceExhausted},
		"less than its size": {slices.Concat(sizeFrame(1, 99_000), reply, ok), rpc.Internal},
		"more than its size": {slices.Concat(sizeFrame(1, 99_000), frameOf(wire.KindData, 0, 1, make([]byte, 99_001)), ok), rpc.Internal},
		"two sizes":          {slices.Concat(sizeFrame(1, 99_000), sizeFrame(1, 99_000)), rpc.Internal},
		"too large":          {slices.Concat(frameOf(wire.KindData, 0, 1, make([]byte, 300_000)), ok), rpc.ResourceExhausted},
	} {
		t.Run(name, func(t *testing.T) {
			m := newMock(t, Options{MaxMessageBytes: 100_000})
			_, done := m.call()
			m.write(c.bytes)
			wantCode(t, receive(t, "the call", done), c.code)
			m.stillWorks()
		})
	}
}

func TestFramesMayBeSplitJoinedAndUnknown(t *testing.T) {
	m := newMock(t, Options{})
	id, done := m.call()
	all := slices.Concat(frameOf(200, wire.Skippable, 9, []byte("from the future")), frameOf(wire.KindData, 0, id, encoded), frameOf(wire.KindResult, 0, id, []byte{99, 1, 0, 0, 0, 7}))
	must(t, errOf(io.Copy(m.end, iotest.OneByteReader(bytes.NewReader(all)))))
	must(t, receive(t, "the call", done))
	m.write(all) // Frames for a call that has ended.
	m.stillWorks()
}

func TestLongMessageArrivesWholeHoweverItIsCut(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 0))
	want := make([]byte, 300_000)
	for i := range want {
		want[i] = byte(random.Uint32())
	}
	m := newMock(t, Options{})
	for round := range 20 {
		var got []byte
		done := async(func() error {
			return m.host.Invoke(t.Context(), &rpc.Call{Method: testapi.TestEchoMethod, Reply: func(b []byte) error { got = bytes.Clone(b); return nil }})
		})
		id := m.expect(wire.KindData).ID
		var all []byte
		if round%2 == 0 {
			all = sizeFrame(id, uint32(len(want)))
		}
		for rest := want; len(rest) > 0; {
			n := min(len(rest), []int{0, 1, 5000, wire.MaxPayload}[random.IntN(4)])
			all, rest = append(all, slices.Concat(frameOf(wire.KindData, wire.More, id, rest[:n]), frameOf(200, wire.Skippable, 0, nil))...), rest[n:]
		}
		for all = slices.Concat(all, frameOf(wire.KindData, 0, id, nil), frameOf(wire.KindResult, 0, id, nil)); len(all) > 0; {
			n := min(len(all), 1+random.IntN([]int{20, 100_000}[random.IntN(2)]))
			m.write(all[:n])
			all = all[n:]
		}
		if must(t, receive(t, "the call", done)); !bytes.Equal(got, want) {
			t.Fatalf("round %d: the reply was damaged", round)
		}
	}
}

func TestAnnouncedSizesCountAsHeld(t *testing.T) {
	m := newMock(t, blocking())
	for i := range uint64(heldBytes>>23 + 3) {
		m.write(callFrame(2*i+2, 0, "Do", wire.Call{}), sizeFrame(2*i+2, 8<<20))
	}
	if r := m.expectResult(); rpc.Code(r.Code) != rpc.ResourceExhausted {
		t.Errorf("got %+v", r)
	}
}

func TestEndOfFileInsideAFrameIsAnError(t *testing.T) {
	m := newMock(t, Options{})
	id, done := m.call()
	m.write(frameOf(wire.KindData, 0, id, encoded)[:20])
	must(t, m.end.Close())
	if err := receive(t, "the call", done); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v", err)
	}
}

func TestDeadlineHoldsAgainstAPeerThatStopsReadingOrWriting(t *testing.T) {
	m := newMock(t, Options{})
	m.write(frameOf(wire.KindPing, 0, 1, nil)[:7])
	for _, size := range []int{1, 8 << 20} {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		wantCode(t, errOf(m.client.Echo(ctx, &msg{Data: make([]byte, size)})), rpc.DeadlineExceeded)
		cancel()
	}
	if queued := locked(m.host, func() int { return len(m.host.queue) }); queued > smallQueue {
		t.Errorf("%d bytes are queued", queued)
	}
	m.write(frameOf(wire.KindPing, 0, 1, nil)[7:])
	m.expect(wire.KindPong) // The frames before it are whole.
	m.stillWorks()
}

func TestIgnoredCreditCostsTheStream(t *testing.T) {
	m := newMock(t, Options{})
	item, err := codec.Marshal(&msg{Data: make([]byte, 50_000)})
	must(t, err)
	release := make(chan struct{})
	items := 0
	done := async(func() (last error) {
		for _, last = range m.client.Down(t.Context(), &msg{}) {
			<-release
			items++
		}
		return last
	})
	id := m.expect(wire.KindData).ID
	m.write(bytes.Repeat(frameOf(wire.KindData, 0, id, item), 100))
	m.expect(wire.KindCancel)
	close(release)
	wantCode(t, receive(t, "the stream", done), rpc.ResourceExhausted)
	if items > window/len(item)+2 {
		t.Errorf("%d items were held", items)
	}
	m.stillWorks()
}

func blocking() Options {
	return Options{MaxCalls: 4, MaxMessageBytes: 8 << 20, Handler: rpc.ConnFunc(func(ctx context.Context, _ *rpc.Call) error {
		<-ctx.Done()
		return ctx.Err()
	})}
}

func TestFloodOfCallbacksIsRefusedPastTheLimit(t *testing.T) {
	m := newMock(t, blocking())
	for i := range uint64(4 + spareCalls + 10) {
		m.write(callFrame(2*i+2, wire.Nested, "Do", wire.Call{}), frameOf(wire.KindData, 0, 2*i+2, encoded))
	}
	for range 10 {
		if r := m.expectResult(); rpc.Code(r.Code) != rpc.ResourceExhausted || r.Origin != wire.OriginNotStarted {
			t.Fatalf("got %+v", r)
		}
	}
	m.stillWorks()
}

func TestLargeCallbacksAreBoundedInBytes(t *testing.T) {
	m := newMock(t, blocking())
	request := make([]byte, 8<<20)
	for i := range uint64(heldBytes>>23 + 3) {
		m.write(callFrame(2*i+2, 0, "Do", wire.Call{}))
		m.write(frameOf(wire.KindData, 0, 2*i+2, request))
	}
	if r := m.expectResult(); rpc.Code(r.Code) != rpc.ResourceExhausted {
		t.Errorf("got %+v", r)
	}
	if held := locked(m.host, func() int { return m.host.held }); held > heldBytes+16<<20 {
		t.Errorf("%d bytes are held", held)
	}
}

func TestCallbackOfAnEndedCallIsRefused(t *testing.T) {
	m := newMock(t, handler{}.options())
	m.stillWorks()
	m.write(callFrame(2, wire.Nested, "Echo", wire.Call{Parent: 1}), frameOf(wire.KindData, 0, 2, encoded))
	if r := m.expectResult(); rpc.Code(r.Code) != rpc.Canceled {
		t.Errorf("got %+v", r)
	}
}

func TestPeerThatCausesFramesAndNeverReadsLosesTheConnection(t *testing.T) {
	m := newMock(t, Options{})
	pings := bytes.Repeat(frameOf(wire.KindPing, 0, 1, nil), 1<<16)
	for range 2 * maxQueue / len(pings) {
		if _, err := m.end.Write(pings); err != nil {
			break
		}
	}
	if err := m.host.Err(); err == nil || !strings.Contains(err.Error(), "unread") {
		t.Errorf("got %v", err)
	}
}

func TestUnaskedPongAnswersEveryPing(t *testing.T) {
	m := newMock(t, Options{})
	done := async(func() error { return m.host.Ping(t.Context()) })
	m.expect(wire.KindPing)
	m.write(frameOf(wire.KindPong, 0, 0, nil))
	must(t, receive(t, "the ping", done))
}

// FuzzPeer checks that whatever a peer sends, an open call ends and nothing stays held.
func FuzzPeer(f *testing.F) {
	f.Add(slices.Concat(frameOf(wire.KindData, 0, 1, encoded), frameOf(wire.KindResult, 0, 1, nil)))
	f.Add(slices.Concat(callFrame(2, wire.Nested, "Echo", wire.Call{Parent: 1, TimeoutMicros: 9, Metadata: map[string]string{"k": "v"}}), frameOf(wire.KindData, 0, 2, encoded), frameOf(wire.KindCancel, 0, 2, nil)))
	f.Add(slices.Concat(callFrame(2, wire.ClientStreams|wire.ServerStreams, "Both", wire.Call{}), frameOf(wire.KindData, 0, 2, encoded), frameOf(wire.KindCredit, 0, 2, []byte{1, 2, 3, 4}), frameOf(wire.KindEnd, 0, 2, nil)))
	f.Add(slices.Concat(frameOf(wire.KindContract, 0, 1, []byte(`{"hash":"h"}`)), callFrame(2, 0, "$configure", wire.Call{Config: 1, Contract: 1, LifetimeMillis: 1}), frameOf(wire.KindData, 0, 2, encoded), frameOf(wire.KindGoodbye, 0, 0, nil)))
	f.Add(slices.Concat(callFrame(2, 0, "Echo", wire.Call{}), sizeFrame(2, 70_000), frameOf(wire.KindData, wire.More, 2, encoded), sizeFrame(1, 70_000)))
	f.Fuzz(func(t *testing.T, input []byte) {
		m := newMock(t, handler{do: handler{}.Echo}.options())
		_, done := m.call()
		drained := async(func() error { return errOf(io.Copy(io.Discard, m.end)) })
		_, _ = m.end.Write(input) // The host may hang up early.
		must(t, m.end.Close())
		_, _ = receive(t, "the call", done), receive(t, "the drain", drained)
		receive(t, "the end", m.host.Done())
		must(t, m.host.Drain(t.Context()))
		if held := locked(m.host, func() int { return m.host.held }); held != 0 {
			t.Errorf("%d bytes are still counted", held)
		}
	})
}

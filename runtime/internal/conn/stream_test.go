package conn

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"weak"

	"github.com/pluginart/pluginart/runtime/internal/gift"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestSlowReaderHoldsTheWriterBackAndLeavingStopsIt(t *testing.T) {
	const itemSize = 10_000
	onEachTransport(t, func(t *testing.T, l link) {
		var sent atomic.Int64
		stopped := make(chan error, 1)
		host, plugin := connect(t, l, Options{}, handler{down: func(_ context.Context, _ *msg, send func(*msg) error) error {
			for ; ; sent.Add(1) {
				if err := send(&msg{N: sent.Load(), Data: make([]byte, itemSize)}); err != nil {
					stopped <- err
					return err
				}
			}
		}}.options())
		client := testapi.NewTestClient(host)
		var read int64
		for item, err := range client.Down(t.Context(), &msg{}) {
			if err != nil || item.N != read {
				t.Fatalf("item %d: %v", read, err)
			}
			if read++; read < 500 {
				continue
			}
			eventually(t, "the writer to run out of credit", func() bool {
				return locked(plugin, func() bool { return plugin.incoming[1].credit <= 0 })
			})
			echo(t, client)
			if ahead := (sent.Load() - read) * itemSize; ahead > window+itemSize {
				t.Errorf("the writer is %d bytes ahead, with a window of %d", ahead, window)
			}
			break
		}
		wantCode(t, receive(t, "the producer to stop", stopped), rpc.Canceled)
	})
}

func TestLoneItemArrivesAtOnceAndALostPeerIsAnError(t *testing.T) {
	onEachTransport(t, func(t *testing.T, l link) {
		host, plugin := connect(t, l, Options{}, handler{down: func(ctx context.Context, m *msg, send func(*msg) error) error {
			err := send(m)
			<-ctx.Done()
			return err
		}}.options())
		var errs []error
		for _, err := range testapi.NewTestClient(host).Down(t.Context(), &msg{}) {
			errs = append(errs, err)
			must(t, plugin.Close())
		}
		if len(errs) != 2 || errs[0] != nil {
			t.Fatalf("got %v, want an item and an error", errs)
		}
		if e := wantCode(t, errs[1], rpc.Unavailable); e.FromHandler || e.NotStarted {
			t.Errorf("got %#v", e)
		}
	})
}

func TestItemsComeBeforeTheHandlersError(t *testing.T) {
	client := serve(t, links["pipes"], handler{down: func(_ context.Context, m *msg, send func(*msg) error) error {
		return errors.Join(send(m), send(m), rpc.Errorf(rpc.OutOfRange, "no more"))
	}})
	var codes []rpc.Code
	for _, err := range client.Down(t.Context(), &msg{}) {
		codes = append(codes, rpc.CodeOf(err))
	}
	if !slices.Equal(codes, []rpc.Code{rpc.OK, rpc.OK, rpc.OutOfRange}) {
		t.Errorf("got %v", codes)
	}
}

func TestCancelReachesTheProducerWhileTheReaderIsStuck(t *testing.T) {
	told := make(chan struct{})
	client := serve(t, links["pipes"], handler{down: func(ctx context.Context, m *msg, send func(*msg) error) error {
		err := send(m)
		<-ctx.Done()
		close(told)
		return err
	}})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var last error
	for _, last = range client.Down(ctx, &msg{}) {
		cancel()
		receive(t, "the producer to be told", told)
	}
	wantCode(t, last, rpc.Canceled)
}

func TestRequestStreamsCarryMoreThanTheWindow(t *testing.T) {
	onEachTransport(t, func(t *testing.T, l link) {
		client := serve(t, l, handler{})
		items := slices.Repeat([]*msg{{N: 1}, {Data: make([]byte, 2*window)}, {Data: make([]byte, 999)}}, 3)
		sum, err := client.Up(t.Context(), slices.Values(items))
		if err != nil || sum.N != 3*(1000+2*window) {
			t.Fatalf("Up = %v, %v", sum, err)
		}
		i := 0
		for item, err := range client.Both(t.Context(), slices.Values(items)) {
			if err != nil || len(item.Data) != len(items[i].Data) {
				t.Fatalf("item %d: %v", i, err)
			}
			i++
		}
		if i != len(items) {
			t.Errorf("got %d items of %d", i, len(items))
		}
	})
}

func TestTwoWayStreamHoldsAConversation(t *testing.T) {
	onEachTransport(t, func(t *testing.T, l link) {
		next := make(chan int64, 1)
		next <- 0
		var last int64
		for item, err := range serve(t, l, handler{}).Both(t.Context(), func(yield func(*msg) bool) {
			for n := <-next; n <= 100 && yield(&msg{N: n}); {
				n = <-next
			}
		}) {
			must(t, err)
			last = item.N
			next <- last + 1
		}
		if last != 100 {
			t.Errorf("the conversation ended at %d", last)
		}
	})
}

func TestPanicInTheRequestStreamFailsTheCall(t *testing.T) {
	onEachTransport(t, func(t *testing.T, l link) {
		client := serve(t, l, handler{})
		wantCode(t, errOf(client.Up(t.Context(), func(func(*msg) bool) { panic("boom") })), rpc.Internal)
		echo(t, client)
	})
}

func TestCallThatWaitsForATurnEndsWithTheConnection(t *testing.T) {
	opts := handler{down: func(_ context.Context, m *msg, send func(*msg) error) error { return send(m) }}.options()
	opts.MaxCalls = 1
	host, plugin := connect(t, links["pipes"], Options{}, opts)
	client := testapi.NewTestClient(host)
	for _, err := range client.Down(t.Context(), &msg{}) { // This loop holds the only turn.
		must(t, err)
		waiting := async(func() error { return errOf(client.Echo(t.Context(), &msg{})) })
		must(t, plugin.Close())
		if e := wantCode(t, receive(t, "the waiting call", waiting), rpc.Unavailable); !e.NotStarted {
			t.Errorf("%v is not marked as safe to repeat", &e)
		}
		break
	}
}

func TestOpenStreamLetsGoOfItsLastItem(t *testing.T) {
	host, _ := connect(t, links["pipes"], Options{}, handler{down: func(ctx context.Context, _ *msg, send func(*msg) error) error {
		err := send(&msg{Data: make([]byte, 1<<20)})
		<-ctx.Done()
		return err
	}}.options())
	client := testapi.NewTestClient(gift.Conn[rpc.Call](host.Invoke)) // An item then stands for its message.
	ctx, cancel := context.WithCancel(t.Context())
	items := make(chan weak.Pointer[byte], 1)
	ended := async(func() error {
		for item, err := range client.Down(ctx, &msg{}) {
			if err != nil {
				return err
			}
			items <- weak.Make(&item.Data[0])
		}
		return nil
	})
	defer func() { cancel(); wantCode(t, <-ended, rpc.Canceled) }()
	item := receive(t, "the item", items)
	eventually(t, "the item to be collected", func() bool { runtime.GC(); return item.Value() == nil })
}

package conn

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestAbandonedUploadNeverEndsNormally(t *testing.T) {
	onEachTransport(t, func(t *testing.T, l link) {
		var whole atomic.Int32
		host, plugin := connect(t, l, Options{}, Options{Handler: rpc.ConnFunc(func(_ context.Context, call *rpc.Call) error {
			for _, err := range call.Requests {
				if err != nil {
					return err
				}
			}
			whole.Add(1)
			return call.Reply(encoded)
		})})
		for range 300 {
			ctx, cancel := context.WithCancel(t.Context())
			wantCode(t, errOf(testapi.NewTestClient(host).Up(ctx, func(yield func(*msg) bool) { yield(&msg{}); cancel() })), rpc.Canceled)
		}
		must(t, errors.Join(host.Ping(t.Context()), plugin.Drain(t.Context())))
		if n := whole.Load(); n > 0 {
			t.Errorf("%d uploads ended normally", n)
		}
	})
}

func TestStreamCutShortByItsDeadlineIsNoSuccess(t *testing.T) {
	m := newMock(t, handler{down: func(ctx context.Context, _ *msg, _ func(*msg) error) error {
		<-ctx.Done()
		return nil
	}}.options())
	m.write(callFrame(2, wire.ServerStreams, "Down", wire.Call{TimeoutMicros: 1000}), frameOf(wire.KindData, 0, 2, encoded))
	if r := m.expectResult(); rpc.Code(r.Code) != rpc.DeadlineExceeded {
		t.Errorf("got %+v", r)
	}
}

// callingBack connects a host that serves Do with answer to a plugin that serves it with ask.
func callingBack(t *testing.T, l link, answer func(context.Context, *msg) (*msg, error), ask func(context.Context, *testapi.TestClient) error) *Conn {
	var end atomic.Pointer[Conn]
	host, plugin := connect(t, l, handler{do: answer}.options(), handler{do: func(ctx context.Context, m *msg) (*msg, error) {
		return m, ask(ctx, testapi.NewTestClient(end.Load()))
	}}.options())
	end.Store(plugin)
	return host
}

func TestCallbackHasItsCallersValuesOrDoesNotRun(t *testing.T) {
	for name, derive := range map[string]func(context.Context) (context.Context, context.CancelFunc){
		"own":     func(ctx context.Context) (context.Context, context.CancelFunc) { return ctx, func() {} },
		"derived": context.WithCancel,
	} {
		t.Run(name, func(t *testing.T) {
			client := testapi.NewTestClient(callingBack(t, links["pipes"], func(ctx context.Context, m *msg) (*msg, error) {
				if ctx.Value(valueKey{}) == nil {
					t.Error("a callback ran without the values")
				}
				return m, nil
			}, func(ctx context.Context, host *testapi.TestClient) (err error) {
				ctx, cancel := derive(ctx)
				defer cancel()
				for err == nil {
					_, err = host.Do(ctx, &msg{})
				}
				return err
			}))
			for range 200 {
				ctx, cancel := context.WithCancel(context.WithValue(t.Context(), valueKey{}, 1))
				time.AfterFunc(rand.N(300*time.Microsecond), cancel)
				wantCode(t, errOf(client.Do(ctx, &msg{})), rpc.Canceled)
			}
		})
	}
}

func TestCallbackEndsWithItsParentUnlessItIsDetached(t *testing.T) {
	for name, c := range map[string]struct {
		detach, derive bool
		want           rpc.Code
	}{"own": {false, false, rpc.Canceled}, "derived": {false, true, rpc.Canceled}, "detached": {true, false, rpc.OK}, "detached and derived": {true, true, rpc.OK}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				answered, asked := make(chan error, 1), make(chan error, 1)
				host := callingBack(t, links["memory"], func(ctx context.Context, m *msg) (*msg, error) {
					time.Sleep(2 * time.Second)
					if answered <- ctx.Err(); ctx.Value(valueKey{}) == nil {
						t.Error("the callback has no values")
					}
					return m, nil
				}, func(ctx context.Context, host *testapi.TestClient) error {
					if c.detach {
						ctx = context.WithoutCancel(ctx)
					}
					if c.derive {
						var cancel func()
						ctx, cancel = context.WithTimeout(ctx, time.Hour)
						defer cancel()
					}
					asked <- errOf(host.Do(ctx, &msg{}))
					return nil
				})
				ctx, cancel := context.WithCancel(context.WithValue(t.Context(), valueKey{}, 1))
				time.AfterFunc(time.Second, cancel)
				wantCode(t, errOf(testapi.NewTestClient(host).Do(ctx, &msg{})), rpc.Canceled)
				if a, b := <-answered, <-asked; rpc.CodeOf(a) != c.want || rpc.CodeOf(b) != c.want {
					t.Errorf("the callback saw %v, and its caller %v", a, b)
				}
			})
		})
	}
}

func TestDetachedCallbackSurvivesEveryOrderOfEvents(t *testing.T) {
	asked := make(chan error, 1)
	client := testapi.NewTestClient(callingBack(t, links["pipes"], handler{}.Echo, func(ctx context.Context, host *testapi.TestClient) (err error) {
		for err == nil && ctx.Err() == nil {
			_, err = host.Do(context.WithoutCancel(ctx), &msg{})
		}
		asked <- err
		return nil
	}))
	for range 200 {
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(rand.N(300*time.Microsecond), cancel)
		if e := wantCode(t, errOf(client.Do(ctx, &msg{})), rpc.Canceled); !e.NotStarted {
			must(t, receive(t, "the callbacks", asked))
		}
	}
}

func TestKeptContextIsNoLongerNested(t *testing.T) {
	kept, call := make(chan context.Context, 1), &rpc.Call{Method: testapi.TestEchoMethod}
	host, plugin := connect(t, links["pipes"], Options{}, handler{do: func(ctx context.Context, m *msg) (*msg, error) {
		if kept <- context.WithoutCancel(ctx); !NeedOf(context.WithoutCancel(ctx), call).Nested() {
			t.Error("a call is not nested in the running handler")
		}
		return m, nil
	}}.options())
	must(t, errors.Join(errOf(testapi.NewTestClient(host).Do(t.Context(), &msg{})), plugin.Drain(t.Context())))
	if NeedOf(<-kept, call).Nested() {
		t.Error("a call is nested in a handler that has returned")
	}
}

func TestHandlersContextActsAsAnyOther(t *testing.T) {
	for _, askFirst := range []bool{true, false} {
		for want, end := range map[error]func(*served){
			context.Canceled:         (*served).cancel,
			context.DeadlineExceeded: func(*served) { time.Sleep(time.Minute) },
		} {
			synctest.Test(t, func(t *testing.T) {
				s := &served{deadline: time.Now().Add(time.Minute)}
				s.Under(context.Background())
				ctx, cancel := context.Context(s), func() {}
				if askFirst {
					ctx, cancel = context.WithCancel(s)
				}
				defer cancel()
				must(t, ctx.Err())
				end(s)
				synctest.Wait()
				err := ctx.Err()
				time.Sleep(time.Hour)
				if <-ctx.Done(); !errors.Is(err, want) || !errors.Is(s.Err(), want) || !errors.Is(context.Cause(s), want) {
					t.Errorf("got %v, then %v, caused by %v; want %v", err, s.Err(), context.Cause(s), want)
				}
			})
		}
	}
}

func TestHandlersContextEndsByWhatCameFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &served{deadline: time.Now().Add(time.Minute)}
		s.Under(context.Background())
		time.Sleep(time.Hour)
		s.cancel()
		if <-s.Done(); !errors.Is(s.Err(), context.DeadlineExceeded) {
			t.Errorf("got %v, though the deadline had passed", s.Err())
		}
	})
}

func TestHandlersContextPrintsNoneOfItsFields(t *testing.T) {
	s := &served{metadata: map[string]string{"authorization": "secret"}}
	if text := fmt.Sprintf("%v %+v", s, s); strings.Contains(text, "secret") {
		t.Errorf("got %s", text)
	}
}

func TestRoomIsHeldUntilACancelledHandlerReturns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		opts := handler{do: func(_ context.Context, m *msg) (*msg, error) { time.Sleep(time.Minute); return m, nil }}.options()
		opts.MaxCalls = 1
		freed, start := make(chan time.Time, 2), time.Now()
		host, _ := connect(t, links["memory"], Options{OnRoom: func() { freed <- time.Now() }}, opts)
		seat, _ := host.Reserve(Need{})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if outcome, err := seat.Invoke(ctx, &rpc.Call{Method: testapi.TestDoMethod, Request: encoded}); outcome != Lost {
			t.Errorf("got %v, %v", outcome, err)
		}
		if _, ok := host.Reserve(Need{}); ok || host.Load() != 1 {
			t.Fatalf("there is room beside the handler, at a load of %d", host.Load())
		}
		if after := (<-freed).Sub(start); after != time.Minute || host.Load() != 0 {
			t.Errorf("room came after %v, at a load of %d", after, host.Load())
		}
		echo(t, testapi.NewTestClient(host))
	})
}

func TestWhatFitsPassesWhatDoesNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host, _ := connect(t, links["memory"], Options{}, Options{})
		large := Need{bytes: largeRequestBytes * 2 / 3}
		first, _ := host.Reserve(large)
		second := async(func() error { return errOf(host.awaitSeat(t.Context(), large)) })
		synctest.Wait()
		small, err := host.awaitSeat(t.Context(), Need{bytes: 1 << 20})
		must(t, err)
		if small.Release(); host.Load() != 1 {
			t.Errorf("the load is %d", host.Load())
		}
		first.Release()
		must(t, <-second)
	})
}

func TestStreamsWithinTheirCreditAreNeverRefused(t *testing.T) {
	const streams = 160 // More windows than heldBytes has.
	item := make([]byte, 32000)
	slow := Options{MaxMessageBytes: 1 << 20, Handler: rpc.ConnFunc(func(_ context.Context, call *rpc.Call) (err error) {
		if call.Requests != nil {
			time.Sleep(time.Minute)
			for _, err = range call.Requests {
				continue
			}
		}
		return errors.Join(err, call.Reply(nil))
	})}
	synctest.Test(t, func(t *testing.T) {
		host, plugin := connect(t, links["memory"], slow, slow)
		for _, c := range []*Conn{host, plugin} {
			var calls sync.WaitGroup
			for range streams {
				calls.Go(func() {
					call := builtin("", testapi.TestInfo, "", nil)
					call.Method, call.Requests = testapi.TestUpMethod, repeat(item, 40)
					if err := c.Invoke(t.Context(), call); err != nil {
						t.Error(err)
					}
				})
			}
			synctest.Wait()
			must(t, c.Invoke(t.Context(), builtin("", testapi.TestInfo, "Do", item)))
			if held := locked(host, func() int { return host.held }); held > maxWidened*window*9/8 {
				t.Errorf("the host holds %d bytes past the allowances", held)
			}
			calls.Wait()
		}
		if synctest.Wait(); locked(host, func() int { return host.held + host.widened }) != 0 {
			t.Error("the host still counts streams that have ended")
		}
	})
}

func repeat(item []byte, n int) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for i := 0; i < n && yield(item, nil); {
			i++
		}
	}
}

func TestBuffersWasteLittle(t *testing.T) {
	capacities := map[int]int{}
	for size := range wire.MaxPayload + 1 {
		class, capacity := classOf(size)
		if known, ok := capacities[class]; capacity < size || capacity > size+max(32, size/8) || class >= len(pools) || ok && known != capacity {
			t.Fatalf("%d bytes get class %d of %d bytes", size, class, capacity)
		}
		capacities[class] = capacity
	}
}

func TestErrorOfAnotherCallIsNeverARefusal(t *testing.T) {
	other := errOf(testapi.NewTestClient(rpc.ConnFunc(func(context.Context, *rpc.Call) error { return errStopping })).Echo(t.Context(), &msg{}))
	var runs atomic.Int32
	secondRefused := rpc.ConnFunc(func(context.Context, *rpc.Call) error {
		if runs.Add(1) == 1 {
			return rpc.Errorf(rpc.Unavailable, "lost")
		}
		return errStopping
	})
	for name, c := range map[string]struct {
		handler rpc.Conn
		reply   error
		want    Outcome
	}{
		"its own":         {rpc.ConnFunc(func(context.Context, *rpc.Call) error { return errStopping }), nil, Refused},
		"from a handler":  {rpc.ConnFunc(func(context.Context, *rpc.Call) error { return other }), nil, Answered},
		"from the reader": {testapi.NewTestService(handler{}), errStopping, Answered},
		"from a second attempt": {rpc.Intercept(secondRefused, func(ctx context.Context, call *rpc.Call, next rpc.Conn) error {
			_ = next.Invoke(ctx, call)
			return next.Invoke(ctx, call)
		}), nil, Answered},
	} {
		host, _ := connect(t, links["memory"], Options{}, Options{Handler: c.handler})
		seat, _ := host.Reserve(Need{})
		outcome, err := seat.Invoke(t.Context(), &rpc.Call{Method: testapi.TestEchoMethod, Request: encoded, Reply: func([]byte) error { return c.reply }})
		if e := wantCode(t, err, rpc.Unavailable); outcome != c.want || e.NotStarted != (c.want == Refused) {
			t.Errorf("%s: got %v and %#v", name, outcome, e)
		}
	}
}

func TestPanicGoesToTheLogAndNotToThePeer(t *testing.T) {
	var log bytes.Buffer
	opts := handler{do: func(context.Context, *msg) (*msg, error) { panic("secret") }}.options()
	opts.Log = slog.New(slog.NewTextHandler(&log, nil))
	host, plugin := connect(t, links["memory"], opts, Options{})
	e := wantCode(t, errOf(testapi.NewTestClient(plugin).Do(t.Context(), &msg{})), rpc.Internal)
	must(t, host.Drain(t.Context()))
	for _, detail := range []string{"secret", "order_test.go"} {
		if strings.Contains(e.Message, detail) || !strings.Contains(log.String(), detail) {
			t.Errorf("%q: the peer got %q, and the log %q", detail, e.Message, &log)
		}
	}
}

// slowLink carries 100 kB a second each way, behind buffers that take any message at once.
func slowLink(frozen *atomic.Bool) link {
	carry := func(to, from net.Conn) {
		pieces := make(chan []byte, 10_000)
		go func() {
			defer close(pieces)
			for {
				piece := make([]byte, 10_000)
				n, err := from.Read(piece)
				if pieces <- piece[:n]; err != nil {
					return
				}
			}
		}()
		for piece := range pieces {
			if time.Sleep(time.Duration(len(piece)) * 10 * time.Microsecond); !frozen.Load() {
				_, _ = io.Copy(to, bytes.NewReader(piece)) // The test is over if it fails.
			}
		}
	}
	return func(t testing.TB, _, _ *Options) (_, _ transport.Transport) {
		a, near := net.Pipe()
		b, far := net.Pipe()
		var carrying sync.WaitGroup
		carrying.Go(func() { carry(near, far) })
		carrying.Go(func() { carry(far, near) })
		t.Cleanup(carrying.Wait)
		return a, b
	}
}

func TestOnlyASilentPeerFailsTheKeepAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var frozen atomic.Bool
		host, _ := connect(t, slowLink(&frozen), Options{}, handler{}.options())
		silent := async(func() error { return host.KeepAlive(t.Context(), time.Second, time.Second) })
		must(t, errOf(testapi.NewTestClient(host).Echo(t.Context(), &msg{Data: make([]byte, 2<<20)})))
		if len(silent) > 0 {
			t.Fatal("a peer that was receiving or sending was taken for silent")
		}
		frozen.Store(true)
		start := time.Now()
		if err := <-silent; !errors.Is(err, ErrSilent) || time.Since(start) > 5*time.Second {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
	})
}

func TestConnectionIsReadAtEveryMomentAfterACall(t *testing.T) {
	onEachTransport(t, func(t *testing.T, l link) {
		host, _ := connect(t, l, Options{}, handler{down: func(_ context.Context, m *msg, send func(*msg) error) (err error) {
			for ; err == nil; m.N++ {
				err = send(m)
			}
			return err
		}}.options())
		client := testapi.NewTestClient(host)
		for i := range 100 {
			if echo(t, client); i%20 == 0 {
				for item, err := range client.Down(t.Context(), &msg{}) {
					if must(t, err); item.N == 3*busyStream {
						break
					}
				}
			}
			if state := locked(host, func() string { return fmt.Sprint(host.reading || host.listening, host.away == nil) }); state != "true true" {
				t.Fatalf("after call %d nobody reads, or a timer must see to it: %s", i, state)
			}
		}
	})
}

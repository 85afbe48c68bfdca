package conn

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/internal/gift"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestConcurrentCallsOfAnySizeGetTheirOwnReplies(t *testing.T) {
	onEachTransport(t, func(t *testing.T, l link) {
		client := serve(t, l, handler{})
		kept, err := client.Echo(t.Context(), &msg{Text: "first", Data: []byte("reply")})
		must(t, err)
		var callers sync.WaitGroup
		for caller := range uint64(8) {
			callers.Go(func() {
				random := rand.New(rand.NewPCG(1, caller))
				for i := range 15 {
					size := []int{0, 1, 63, 4097, 65536 - 60 + 4*i, 300_000}[random.IntN(6)]
					want := &msg{N: random.Int64(), Data: bytes.Repeat([]byte{byte(i)}, size)}
					got, err := client.Echo(t.Context(), want)
					if err != nil || got.N != want.N || !bytes.Equal(got.Data, want.Data) {
						t.Errorf("caller %d, call %d of %d bytes: wrong reply (error %v)", caller, i, size, err)
						return
					}
				}
			})
		}
		callers.Wait()
		if kept.Text != "first" || string(kept.Data) != "reply" {
			t.Errorf("an earlier reply changed to %v", kept)
		}
	})
}

func TestRandomCancellationLeavesNothingBehind(t *testing.T) {
	onEachTransport(t, func(t *testing.T, l link) {
		host, plugin := connect(t, l, Options{}, handler{}.options())
		client := testapi.NewTestClient(host)
		var callers sync.WaitGroup
		for caller := range uint64(8) {
			callers.Go(func() {
				random := rand.New(rand.NewPCG(2, caller))
				for i := range int64(150) {
					ctx, cancel := context.WithTimeout(t.Context(), time.Duration(random.IntN(400))*time.Microsecond)
					call := client.Echo
					if i%3 == 0 {
						call = func(ctx context.Context, m *msg) (*msg, error) {
							return client.Up(ctx, slices.Values([]*msg{{N: m.N}}))
						}
					}
					res, err := call(ctx, &msg{N: i, Data: make([]byte, random.IntN(2)*200_000)})
					if cancel(); err == nil && res.N != i || err != nil && rpc.CodeOf(err) != rpc.DeadlineExceeded {
						t.Errorf("call %d: %v", i, err)
					}
				}
			})
		}
		callers.Wait()
		echo(t, client)
		eventually(t, "the plugin to hold nothing", func() bool {
			return locked(plugin, func() bool { return plugin.handlers == 0 && plugin.held == 0 && len(plugin.incoming) == 0 })
		})
		if open := locked(host, func() int { return len(host.outgoing) }); open != 0 {
			t.Errorf("the host still has %d calls", open)
		}
	})
}

func TestBlockedInlineHandlerStopsNeitherPingsNorCancelsNorCalls(t *testing.T) {
	onEachTransport(t, func(t *testing.T, l link) {
		entered, told := make(chan struct{}), make(chan error, 1)
		host, plugin := connect(t, l, Options{}, handler{do: func(ctx context.Context, m *msg) (*msg, error) {
			if m.Text == "block" {
				if !strings.Contains(string(debug.Stack()), "runInline") {
					t.Error("the handler is not on the reader's goroutine, so this test shows nothing")
				}
				close(entered)
				<-ctx.Done()
				told <- ctx.Err()
			}
			return m, nil
		}}.options())
		client := testapi.NewTestClient(host)
		warm(t, plugin, func() error { return errOf(client.Do(t.Context(), &msg{})) })
		ctx, cancel := context.WithCancel(t.Context())
		done := async(func() error { return errOf(client.Do(ctx, &msg{Text: "block"})) })
		receive(t, "the handler", entered)
		must(t, host.Ping(t.Context()))
		echo(t, client)
		cancel()
		if err := receive(t, "the caller", done); !errors.Is(err, context.Canceled) {
			t.Errorf("the caller got %v", err)
		}
		if err := receive(t, "the handler to be told", told); !errors.Is(err, context.Canceled) {
			t.Errorf("the handler got %v", err)
		}
	})
}

func TestDeadlineFreesTheCallerFromAHandlerThatIgnoresIt(t *testing.T) {
	onEachTransport(t, func(t *testing.T, l link) {
		release := make(chan struct{})
		client := serve(t, l, handler{do: func(ctx context.Context, m *msg) (*msg, error) {
			if m.Text == "ignore" {
				<-release
			}
			deadline, _ := ctx.Deadline()
			return &msg{N: int64(time.Until(deadline))}, nil
		}})
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		res, err := client.Do(ctx, &msg{})
		if err != nil || res.N < int64(59*time.Minute) || res.N > int64(time.Hour) {
			t.Errorf("the handler had %v left of an hour (error %v)", res, err)
		}
		ctx, cancel = context.WithTimeout(t.Context(), 20*time.Millisecond)
		defer cancel()
		wantCode(t, errOf(client.Do(ctx, &msg{Text: "ignore"})), rpc.DeadlineExceeded)
		close(release) // The late reply must not be taken for the next one.
		echo(t, client)
	})
}

func TestHandlerFailuresKeepTheirMeaningAndCostOnlyTheirCall(t *testing.T) {
	cases := map[string]struct {
		fail func() (*msg, error)
		code rpc.Code
		text string
	}{
		"wrapped":  {func() (*msg, error) { return nil, fmt.Errorf("open: %w", rpc.Errorf(rpc.NotFound, "no key")) }, rpc.NotFound, "open: not_found: no key"},
		"standard": {func() (*msg, error) { return nil, fmt.Errorf("x: %w", fs.ErrNotExist) }, rpc.NotFound, "x: file does not exist"},
		"bytes":    {func() (*msg, error) { return nil, errors.New("a\xffb") }, rpc.Unknown, "a\xffb"},
		"huge":     {func() (*msg, error) { return nil, errors.New(strings.Repeat("e", 1<<20)) }, rpc.Unknown, "e [cut]"},
		"nil":      {func() (*msg, error) { return nil, nil }, rpc.Internal, "neither a reply nor an error"},
		"panic":    {func() (*msg, error) { panic("boom") }, rpc.Internal, "panicked: boom\n\ngoroutine"},
		"goexit":   {func() (*msg, error) { runtime.Goexit(); return nil, nil }, rpc.Internal, "runtime.Goexit\n\ngoroutine"},
		"nested":   {func() (*msg, error) { return nil, &rpc.Error{Code: rpc.Unavailable, Message: "gone", NotStarted: true} }, rpc.Unavailable, "gone"},
	}
	onEachTransport(t, func(t *testing.T, l link) {
		host, plugin := connect(t, l, Options{}, handler{do: func(_ context.Context, m *msg) (*msg, error) {
			if c, ok := cases[m.Text]; ok {
				return c.fail()
			}
			return m, nil
		}}.options())
		client := testapi.NewTestClient(host)
		for name, c := range cases {
			warm(t, plugin, func() error { return errOf(client.Do(t.Context(), &msg{})) })
			e := wantCode(t, errOf(client.Do(t.Context(), &msg{Text: name})), c.code)
			if !e.FromHandler || e.NotStarted || !strings.Contains(e.Message, c.text) || e.Method != "testapi.Test/Do" {
				t.Errorf("%s: got %#.200v", name, e)
			}
			echo(t, client)
		}
	})
}

func TestLimitIsExchangedAndAppliesToEveryKindOfMessage(t *testing.T) {
	const limit = 100_000
	// The handler replies with as many bytes as the request's first three say.
	sized := rpc.ConnFunc(func(_ context.Context, call *rpc.Call) error {
		r := call.Request
		return call.Reply(make([]byte, int(r[0])|int(r[1])<<8|int(r[2])<<16))
	})
	onEachTransport(t, func(t *testing.T, l link) {
		host, plugin := connect(t, l, Options{MaxMessageBytes: limit, Handler: sized}, Options{Handler: sized})
		for _, c := range []*Conn{host, plugin} {
			for _, m := range []*rpc.Method{testapi.TestDoMethod, testapi.TestDownMethod} {
				for _, size := range [][2]int{{limit + 1, 1}, {3, limit + 1}, {limit - 1, limit}, {limit, limit - 1}} {
					request, got := make([]byte, size[0]), 0
					request[0], request[1], request[2] = byte(size[1]), byte(size[1]>>8), byte(size[1]>>16)
					err := c.Invoke(t.Context(), &rpc.Call{Method: m, Request: request, Reply: func(b []byte) error { got = len(b); return nil }})
					if max(size[0], size[1]) <= limit {
						if err != nil || got != size[1] {
							t.Errorf("%v %v: got %d bytes, %v", m, size, got, err)
						}
					} else if e := wantCode(t, err, rpc.ResourceExhausted); !strings.Contains(e.Message, "100001 bytes, past the limit of 100000") {
						t.Errorf("%v %v: %v", m, size, e)
					}
				}
			}
		}
	})
}

func TestUndecodableMessageCostsOnlyItsCall(t *testing.T) {
	host, _ := connect(t, links["memory"], Options{}, handler{}.options())
	wantCode(t, host.Invoke(t.Context(), &rpc.Call{Method: testapi.TestEchoMethod, Request: []byte("garbage")}), rpc.InvalidArgument)
	echo(t, testapi.NewTestClient(host))
}

type valueKey struct{}

func TestNestedCallsShareContextAndNeverDeadlock(t *testing.T) {
	onEachTransport(t, func(t *testing.T, l link) {
		var ends [2]atomic.Pointer[Conn] // The race detector sees no order through shared memory.
		bounce := func(side int) Options {
			opts := handler{do: func(ctx context.Context, m *msg) (*msg, error) {
				rpc.AddConcern(ctx, fmt.Sprint(m.N))
				if m.N > 0 {
					return testapi.NewTestClient(ends[side].Load()).Do(ctx, &msg{N: m.N - 1})
				}
				return &msg{Text: fmt.Sprint(ctx.Value(valueKey{}), rpc.Metadata(ctx))}, nil
			}}.options()
			opts.MaxCalls = 1
			return opts
		}
		host, plugin := connect(t, l, bounce(0), bounce(1))
		ends[0].Store(host)
		ends[1].Store(plugin)
		for _, base := range []context.Context{t.Context(), context.Background()} {
			for i := range 30 {
				ctx, concerns := rpc.CollectConcerns(rpc.WithMetadata(context.WithValue(base, valueKey{}, i), "trace", "t1"))
				res, err := testapi.NewTestClient(host).Do(ctx, &msg{N: 3})
				must(t, err)
				if want := fmt.Sprint(i, " map[trace:t1]"); res.Text != want || !slices.Equal(concerns(), []string{"3", "2", "1", "0"}) {
					t.Fatalf("the innermost handler saw %q, want %q; concerns %v", res.Text, want, concerns())
				}
			}
		}
	})
}

func TestConcernsPastOneFrameArriveInOrder(t *testing.T) {
	var want []string
	for i := range 20_000 {
		want = append(want, fmt.Sprint("concern ", i))
	}
	client := serve(t, links["pipes"], handler{do: func(ctx context.Context, _ *msg) (*msg, error) {
		for _, text := range want {
			rpc.AddConcern(ctx, text)
		}
		return nil, errors.New("failed as well")
	}})
	ctx, concerns := rpc.CollectConcerns(t.Context())
	wantCode(t, errOf(client.Do(ctx, &msg{})), rpc.Unknown)
	if !slices.Equal(concerns(), want) {
		t.Errorf("got %d concerns, want %d", len(concerns()), len(want))
	}
}

func TestCallersWaitAtThePeersLimit(t *testing.T) {
	var running atomic.Int32
	release := make(chan struct{})
	opts := handler{do: func(_ context.Context, m *msg) (*msg, error) {
		running.Add(1)
		<-release
		return m, nil
	}}.options()
	opts.MaxCalls = 2
	host, _ := connect(t, links["pipes"], Options{}, opts)
	client := testapi.NewTestClient(host)
	var calls []<-chan error
	for range 5 {
		calls = append(calls, async(func() error { return errOf(client.Do(t.Context(), &msg{})) }))
	}
	eventually(t, "two handlers", func() bool { return running.Load() == 2 })
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if e := wantCode(t, errOf(client.Echo(ctx, &msg{})), rpc.DeadlineExceeded); !e.NotStarted || running.Load() != 2 {
		t.Errorf("got %#v with %d handlers running", e, running.Load())
	}
	close(release)
	for _, done := range calls {
		must(t, receive(t, "a waiting call", done))
	}
}

func TestGoodbyeLetsOpenCallsFinishAndRefusesNewOnes(t *testing.T) {
	onEachTransport(t, func(t *testing.T, l link) {
		entered, release := make(chan struct{}), make(chan struct{})
		host, plugin := connect(t, l, Options{}, handler{do: func(context.Context, *msg) (*msg, error) {
			close(entered)
			<-release
			return &msg{Data: make([]byte, 2<<20)}, nil
		}}.options())
		client := testapi.NewTestClient(host)
		open := async(func() error { return errOf(client.Do(t.Context(), &msg{})) })
		receive(t, "the handler", entered)
		plugin.Goodbye("upgrade")
		if e := wantCode(t, errOf(client.Echo(t.Context(), &msg{})), rpc.Unavailable); !e.NotStarted {
			t.Errorf("the refusal is not marked safe to repeat: %#v", e)
		}
		receive(t, "the goodbye", host.Leaving())
		if reason := host.LeavingReason(); reason != "upgrade" {
			t.Errorf("reason = %q", reason)
		}
		close(release)
		must(t, errors.Join(plugin.Drain(t.Context()), plugin.Close()))
		must(t, receive(t, "the open call", open))
		receive(t, "the end of the connection", host.Done())
	})
}

func TestLargeValueIsItsReceiversAlone(t *testing.T) {
	want := bytes.Repeat([]byte{7}, 200_000)
	service := testapi.NewTestService(handler{do: func(_ context.Context, m *msg) (*msg, error) {
		defer clear(m.Data)
		return &msg{Data: bytes.Clone(m.Data)}, nil
	}})
	twice := func(ctx context.Context, call *rpc.Call, next rpc.Conn) error {
		trial := *call
		trial.Reply = func([]byte) error { return nil }
		return errors.Join(next.Invoke(ctx, &trial), next.Invoke(ctx, call))
	}
	for _, served := range []rpc.Conn{service, rpc.Intercept(service, twice)} {
		host, _ := connect(t, links["pipes"], Options{}, Options{Handler: served})
		var lent *byte
		client := testapi.NewTestClient(gift.Conn[rpc.Call](func(ctx context.Context, call *rpc.Call) error {
			reply := call.Reply
			call.Reply = func(b []byte) error { lent = &b[bytes.Index(b, want)]; return reply(b) }
			return host.Invoke(ctx, call)
		}))
		first, err := client.Do(t.Context(), &msg{Data: want})
		if must(t, err); &first.Data[0] != lent {
			t.Error("the reply's data was copied")
		}
		second, err := client.Do(t.Context(), &msg{Data: want})
		must(t, err)
		if clear(second.Data); !bytes.Equal(first.Data, want) {
			t.Error("the first reply changed")
		}
	}
}

func TestOneSlowRunIsForgivenAndTwoAreNot(t *testing.T) {
	in := &incoming{route: new(route)}
	for i, want := range []bool{true, false} {
		if in.route.pace.record(time.Second); in.quick() != want {
			t.Errorf("after %d slow runs, quick is not %v", i+1, want)
		}
	}
	for range slowRun {
		in.route.pace.record(0)
	}
	if !in.quick() {
		t.Error("trust does not come back")
	}
}

package conn

import (
	"context"
	"errors"
	"io"
	"iter"
	"net"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type msg = testapi.Msg

// patience bounds every wait for something that must happen.
const patience = 30 * time.Second

// link makes the two ends of a transport, and fills in what else they need.
type link func(t testing.TB, host, plugin *Options) (a, b transport.Transport)

var links = map[string]link{
	"pipes": func(t testing.TB, _, _ *Options) (a, b transport.Transport) {
		r1, w1, err1 := os.Pipe()
		r2, w2, err2 := os.Pipe()
		must(t, errors.Join(err1, err2))
		return transport.Pipes(r1, w2), transport.Pipes(r2, w1)
	},
	"memory": func(testing.TB, *Options, *Options) (a, b transport.Transport) { return net.Pipe() },
	"uninterruptible": func(testing.TB, *Options, *Options) (a, b transport.Transport) {
		r1, w1 := io.Pipe()
		r2, w2 := io.Pipe()
		return transport.Pipes(r1, w2), transport.Pipes(r2, w1)
	},
}

func onEachTransport(t *testing.T, test func(*testing.T, link)) {
	for name, l := range links {
		t.Run(name, func(t *testing.T) { test(t, l) })
	}
}

func connect(t testing.TB, l link, hostOpts, pluginOpts Options) (host, plugin *Conn) {
	t.Helper()
	a, b := l(t, &hostOpts, &pluginOpts)
	accepted := make(chan error, 1)
	go func() {
		var err error
		plugin, err = Accept(t.Context(), b, func(*wire.Hello) (Options, error) { return pluginOpts, nil })
		accepted <- err
	}()
	host, err := Dial(t.Context(), a, hostOpts)
	must(t, errors.Join(err, <-accepted))
	t.Cleanup(func() { must(t, errors.Join(host.Close(), plugin.Close())) })
	return host, plugin
}

// handler is a Test service whose methods a test fills in.
type handler struct {
	testapi.UnimplementedTestHandler
	do   func(context.Context, *msg) (*msg, error)
	down func(context.Context, *msg, func(*msg) error) error
}

func (handler) Echo(_ context.Context, m *msg) (*msg, error)   { return m, nil }
func (h handler) Do(ctx context.Context, m *msg) (*msg, error) { return h.do(ctx, m) }

func (h handler) Down(ctx context.Context, m *msg, send func(*msg) error) error {
	return h.down(ctx, m, send)
}

func (handler) Up(_ context.Context, requests iter.Seq2[*msg, error]) (*msg, error) {
	sum := &msg{}
	for m, err := range requests {
		if err != nil {
			return nil, err
		}
		sum.N += m.N + int64(len(m.Data))
	}
	return sum, nil
}

func (handler) Both(_ context.Context, requests iter.Seq2[*msg, error], send func(*msg) error) error {
	for m, err := range requests {
		if err == nil {
			err = send(m)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (h handler) options() Options { return Options{Handler: testapi.NewTestService(h)} }

func serve(t testing.TB, l link, h handler) *testapi.TestClient {
	host, _ := connect(t, l, Options{}, h.options())
	return testapi.NewTestClient(host)
}

// warm makes Do count as quick, so that its next call runs on the reader's goroutine.
func warm(t testing.TB, c *Conn, call func() error) {
	t.Helper()
	must(t, call())
	eventually(t, "the handler to return", func() bool { return locked(c, func() int { return c.handlers }) == 0 })
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, r := range c.routes {
		r.pace = pace{}
	}
}

func locked[T any](c *Conn, get func() T) T {
	c.mu.Lock()
	defer c.mu.Unlock()
	return get()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func errOf[T any](_ T, err error) error { return err }

func wantCode(t testing.TB, err error, code rpc.Code) rpc.Error {
	t.Helper()
	e, ok := errors.AsType[*rpc.Error](err)
	if !ok || e.Code != code {
		t.Fatalf("got error %v, want an *rpc.Error with code %v", err, code)
	}
	return *e
}

func receive[T any](t testing.TB, what string, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(patience):
		t.Fatalf("gave up waiting for %s", what)
	}
	return v
}

func eventually(t testing.TB, what string, ok func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !ok(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func async(f func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return done
}

func echo(t testing.TB, client *testapi.TestClient) {
	t.Helper()
	res, err := client.Echo(t.Context(), &msg{Text: "still here"})
	if err != nil || res.Text != "still here" {
		t.Fatalf("Echo = %v, %v", res, err)
	}
}

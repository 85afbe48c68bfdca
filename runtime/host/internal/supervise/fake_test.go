package supervise_test

import (
	"context"
	"errors"
	"io"
	"iter"
	"net"
	"strconv"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

type msg = testapi.Msg

// fake is a process: the real plugin runtime at the end of a pipe, with handlers that
// return when the machine says so. The machine's lock guards its fields.
type fake struct {
	testapi.UnimplementedTestHandler
	m       *machine
	plugin  string
	version int64
	pipe    net.Conn
	signal  context.CancelFunc

	ready, upset, gone bool
	handlers           int // that are not nested
}

// spec returns that of a plugin whose processes are fakes.
func (m *machine) spec(name string, version int64, broken bool) host.Spec {
	return host.Spec{
		Name: name, Args: []string{strconv.FormatInt(version, 10)}, Instances: m.instances, Lazy: m.lazy && !broken,
		IdleTimeout: m.idle, ShutdownTimeout: shutdownTimeout, MaxRestarts: 1000, RestartBackoffMax: longestBackoff,
		Connect: func(context.Context) (io.ReadWriteCloser, error) {
			if broken {
				return nil, errors.New("it is broken")
			}
			ours, theirs := net.Pipe()
			ctx, signal := context.WithCancel(context.Background())
			f := &fake{m: m, plugin: name, version: version, pipe: theirs, signal: signal}
			m.locked(func() { m.fakes = append(m.fakes, f) })
			go func() {
				defer signal()
				_ = plugin.Options{MaxConcurrency: m.limit, OnStart: f.onStart}.Serve(ctx, theirs, testapi.NewTestService(f))
				m.locked(func() { f.gone = true })
			}()
			return ours, nil
		},
	}
}

func (f *fake) onStart(context.Context) error {
	f.m.locked(func() { f.ready = true })
	return nil
}

// hold is the body of each handler: it counts as running until the call is let go.
func (f *fake) hold(ctx context.Context, id int64, body func() error) (err error) {
	m := f.m
	var c *call
	m.locked(func() {
		c = m.calls[id]
		c.ranOn = append(c.ranOn, f)
		c.running++
		if f.handlers++; f.handlers > m.limit {
			m.faultf("a process with a limit of %d runs %d handlers", m.limit, f.handlers)
		}
	})
	defer m.locked(func() { c.running--; f.handlers-- })
	if err := body(); err != nil {
		return err
	}
	select {
	case <-c.letGo:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Echo is only called from inside other calls.
func (f *fake) Echo(context.Context, *msg) (*msg, error) { return &msg{N: f.version}, nil }

// Do answers with its version or, if the text names a plugin, with what the host hears from that.
func (f *fake) Do(ctx context.Context, req *msg) (*msg, error) {
	res := &msg{N: f.version}
	if err := f.hold(ctx, req.N, func() error { return nil }); err != nil || req.Text == "" {
		return res, err
	}
	f.m.locked(func() { f.handlers++ })
	defer f.m.locked(func() { f.handlers-- })
	return testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, req)
}

func (f *fake) Idem(ctx context.Context, req *msg) (*msg, error) { return f.Do(ctx, req) }

// Memo answers with the versions of its own plugin and of "q", once the machine lets such runs go.
func (f *fake) Memo(ctx context.Context, _ *msg) (*msg, error) {
	var letGo chan struct{}
	f.m.locked(func() { letGo = f.m.letMemosGo; f.handlers++ })
	defer f.m.locked(func() { f.handlers-- })
	res, err := testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, &msg{Text: "q"})
	if err != nil {
		return nil, err
	}
	select {
	case <-letGo:
		return &msg{N: f.version, Text: strconv.FormatInt(res.N, 10)}, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (f *fake) Down(ctx context.Context, req *msg, send func(*msg) error) error {
	return f.hold(ctx, req.N, func() error { return send(&msg{N: f.version}) })
}

// Up gets the call's id, and then the end of the stream only if the call is let go.
func (f *fake) Up(ctx context.Context, reqs iter.Seq2[*msg, error]) (*msg, error) {
	next, stop := iter.Pull2(reqs)
	defer stop()
	first, err, ok := next()
	if !ok {
		f.m.locked(func() { f.m.faultf("a stream ended normally before its first item") })
		return nil, io.ErrUnexpectedEOF
	} else if err != nil {
		return nil, err
	}
	return &msg{N: f.version}, f.hold(ctx, first.N, func() error {
		_, err, more := next()
		f.m.locked(func() {
			if !more && !closed(f.m.calls[first.N].letGo) {
				f.m.faultf("the stream of call %d was cut off, and ended normally", first.N)
			}
		})
		return err
	})
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/internal/awake"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	// handshakeTimeout is generous: the parent has its own, and speaks first.
	handshakeTimeout = time.Minute
	// grace is what the plugins get once the parent is gone. It is also time for
	// calls to get into the host before it closes, and their replies out after.
	grace = time.Second
)

// ErrNoParent is the error of [ServeParent] in a process that no host started.
var ErrNoParent = transport.ErrNoHost

// ServeParent offers a manifest's plugins to the host that started this process,
// over the connection that it inherited. It returns nil after a graceful stop,
// which that host asks for or the end of ctx begins.
//
// With no manifestPath, that host lists the plugins itself.
//
// If the parent dies, it returns within about a second, and the process must
// then exit: that ends any plugin that has not stopped.
func ServeParent(ctx context.Context, manifestPath string, opts ...host.Option) error {
	t, memory, err := transport.Inherited()
	if err != nil {
		return err
	}
	p := &private{manifest: manifestPath, opts: opts, session: newSession()}
	p.open, p.shut = context.WithCancel(context.Background())
	defer p.shut()
	defer p.session.end()
	shaking, cancel := awake.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	err = p.session.accept(shaking, t, func(hello *wire.Hello) (opts conn.Options, err error) {
		opts = conn.Options{Handler: p, SharedMemory: memory}
		if wantsControl(hello) {
			opts.Features, p.control = []string{wire.FeatureControl}, newControl(manifestPath, p.session)
		}
		if p.plugin = hello.Plugin; p.plugin != "" {
			opts.AnnounceContracts = true // Such a client checks contracts itself.
			opts.Services, err = p.describe(shaking, p.plugin)
		}
		return opts, err
	})
	if err != nil {
		return errors.Join(err, p.close())
	}
	defer p.session.conn.Close() //nolint:errcheck // It cannot fail.
	lost := p.wait(ctx)
	return errors.Join(lost, p.stop())
}

// private is a host with one client, whose services it offers to the plugins.
type private struct {
	manifest string
	opts     []host.Option
	session  *session
	plugin   string   // the one plugin that the client asked for, or "" for all
	control  *control // nil unless the client has that feature

	open context.Context // ends when the stop begins
	shut context.CancelFunc

	mu        sync.Mutex // held while the host opens
	host      atomic.Pointer[host.Host]
	described atomic.Pointer[[]*rpc.ServiceInfo]
	failed    atomic.Bool // the client is told that the start failed, and so may just hang up
}

func (p *private) running() *host.Host { return p.host.Load() }

// Invoke serves a call from the client.
func (p *private) Invoke(ctx context.Context, call *rpc.Call) error {
	if call.Method.Name == scope.MethodStart {
		err := p.start(ctx, call.Request)
		if p.failed.Store(err != nil && ctx.Err() == nil); err != nil {
			return err
		}
		return call.Reply(nil)
	}
	if p.control != nil && isPinned(call) {
		return p.control.invokePinned(ctx, call)
	}
	if p.control != nil && p.running() == nil {
		if err := p.control.awaitStart(ctx); err != nil {
			return err
		}
	}
	h := p.running()
	switch {
	case h == nil:
		return refusal.Errorf(rpc.FailedPrecondition, "the plugins have not started yet")
	case p.control != nil && call.Method.Service.Name == "":
		return p.control.invoke(ctx, h, call)
	case call.Plugin == "":
		return refusal.Errorf(rpc.InvalidArgument, "the call of %s names no plugin", call.Method)
	case p.plugin == "" && call.Method.Service.Contract == nil:
		return refusal.Errorf(rpc.ContractMismatch, "the call of %s names no contract", call.Method)
	}
	plugin, err := h.Lookup(call.Plugin)
	if err != nil {
		return err
	}
	return plugin.Invoke(ctx, call)
}

// start returns when the plugins are up.
func (p *private) start(ctx context.Context, request []byte) error {
	c, err := p.session.connection(ctx)
	if err != nil {
		return err
	}
	open, parent := fromManifest(p.manifest), callbacks(p.session)
	var opts []host.Option
	if p.control != nil {
		defer p.control.hasEnded()
		if open, opts, err = p.control.opener(request); err != nil {
			return err
		}
		parent = namingCaller(parent)
	}
	if err := p.openHost(ctx, open, append(opts, host.WithServiceConn(c.Services(), parent))...); err != nil || p.plugin == "" {
		return err
	}
	_, err = p.running().Plugin(p.plugin).Services(ctx)
	return err
}

// describe runs before the client can be called, so a start hook's calls to it
// fail at once rather than wait for a handshake that waits for them.
func (p *private) describe(ctx context.Context, plugin string) ([]*rpc.ServiceInfo, error) {
	toClient := rpc.ConnFunc(func(ctx context.Context, call *rpc.Call) error {
		if p.described.Load() == nil {
			return refusal.Errorf(rpc.Unavailable, "the host cannot be called until it has been told what the plugin serves")
		}
		return callbacks(p.session).Invoke(ctx, call)
	})
	if err := p.openHost(ctx, fromManifest(p.manifest), host.WithLazyStart(), host.WithFallback(toClient), host.OnStart(plugin, p.checkDescribed)); err != nil {
		return nil, err
	}
	services, err := p.running().Plugin(plugin).Describe(ctx)
	if err == nil {
		p.described.Store(&services)
	}
	return services, err
}

// checkDescribed refuses a new process that does not fit what the client was told.
func (p *private) checkDescribed(ctx context.Context, process rpc.Conn) error {
	if services := p.described.Load(); services != nil {
		for _, service := range *services {
			if err := rpc.Check(ctx, process, service); err != nil {
				return err
			}
		}
	}
	return nil
}

// opener starts a host's plugins.
type opener func(context.Context, ...host.Option) (*host.Host, error)

func fromManifest(path string) opener {
	return func(ctx context.Context, opts ...host.Option) (*host.Host, error) {
		if path == "" {
			return nil, rpc.Errorf(rpc.InvalidArgument, "there is no manifest, and the host gave no specs")
		}
		return host.Open(ctx, path, opts...)
	}
}

// openHost does nothing if the host is open.
func (p *private) openHost(ctx context.Context, open opener, opts ...host.Option) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open.Err() != nil {
		return refusal.Errorf(rpc.Unavailable, "the server is stopping")
	}
	if p.running() != nil {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(p.open, cancel)()
	h, err := open(ctx, slices.Concat(p.opts, opts)...)
	p.host.Store(h)
	return err
}

func (p *private) close() error {
	p.shut()
	p.mu.Lock()
	defer p.mu.Unlock()
	if h := p.running(); h != nil {
		return h.Close()
	}
	return nil
}

// wait returns when either side wants to stop, or with an error when the client is gone without cause.
func (p *private) wait(ctx context.Context) error {
	c := p.session.conn
	select {
	case <-c.Leaving():
	case <-ctx.Done():
		c.Goodbye("the server was told to stop")
	case <-c.Done():
		if !p.failed.Load() {
			return fmt.Errorf("lost the host: %w", c.Err())
		}
	}
	return nil
}

// drain gives the client's open calls some time to end.
func (p *private) drain() {
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	_ = p.session.conn.Drain(ctx) // Those that are left fail when the connection closes.
}

// stop closes the host while the connection is still up, since stop hooks may call the client.
func (p *private) stop() error {
	closed := make(chan error, 1)
	go func() {
		p.drain()
		err := p.close()
		p.drain()
		closed <- err
	}()
	select {
	case err := <-closed:
		return err
	case <-p.session.conn.Done():
	}
	select {
	case err := <-closed:
		return err
	case <-time.After(grace):
		return errors.New("stopped before the plugins had")
	}
}

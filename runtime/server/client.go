package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/internal/awake"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/internal/secure"
	"github.com/pluginart/pluginart/runtime/internal/tenant"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	// silentPings is how many pings in a row must fail, so that a server that was
	// itself suspended does not take its clients for silent.
	silentPings = 3
	// A refused client has lingerTime to read why, while up to lingerBytes of its own are dropped.
	lingerTime  = time.Second
	lingerBytes = 1 << 20
	// refusalsLogged is how many refusals a second the log takes.
	refusalsLogged = 10
)

// client is a host that has connected to a [Server], for one plugin.
type client struct {
	*session
	server    *Server
	log       *slog.Logger
	plugin    *host.Plugin
	offer     *offer
	dismissed <-chan struct{}
}

// serveClient takes a connection through its life. It returns 1 if a drain cut calls off.
func (s *Server) serveClient(open context.Context, g *guest) (cut int64) {
	c := &client{session: newSession(), server: s, log: s.options.Logger.With("client", g.socket.RemoteAddr().String())}
	defer c.end()
	err := c.shakeHands(g)
	if err != nil && open.Err() == nil {
		s.refusals.report(c.log, err)
	}
	if g.leave(); err != nil {
		return 0
	}
	c.offer.clients.Add(1)
	defer c.offer.clients.Add(-1)
	c.log.Info("host connected")
	stale, peerChanged := context.WithCancel(context.Background())
	defer peerChanged()
	for _, generation := range c.Peers {
		defer context.AfterFunc(generation, peerChanged)()
	}
	var watching sync.WaitGroup
	defer watching.Wait()
	watching.Go(c.watch)
	defer c.conn.Close() //nolint:errcheck // It ends the watch.

	select {
	case <-c.conn.Done():
		c.log.Info("host disconnected", "reason", c.conn.Err())
		return 0
	case <-c.conn.Leaving():
	case <-c.dismissed:
		c.dismiss()
	case <-stale.Done():
		c.dismiss()
	case <-open.Done():
		c.conn.Goodbye("the server was told to stop")
	}
	ctx, cancel := awake.WithTimeout(context.Background(), s.options.DrainTimeout)
	defer cancel()
	if c.conn.Drain(ctx) != nil {
		c.log.Warn("cutting off a host's open calls", "after", s.options.DrainTimeout)
		if open.Err() != nil {
			return 1
		}
	}
	// Closing a socket can drop what it has yet to send. The pong shows that all has arrived.
	_ = c.conn.Ping(ctx)
	return 0
}

// shakeHands closes the socket if it fails.
func (c *client) shakeHands(g *guest) (err error) {
	s := c.server
	ctx, cancel := awake.WithTimeout(g.ctx, s.options.HandshakeTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = g.socket.Close() })()

	t := transport.Net(g.socket)
	if s.credentials != nil {
		t, err = c.secure(ctx, g.socket)
	}
	if err == nil {
		err = c.accept(ctx, t, func(hello *wire.Hello) (conn.Options, error) { return c.answer(ctx, hello) })
	}
	switch {
	case err == nil || ctx.Err() == nil:
		return err
	case g.ctx.Err() != nil:
		return context.Cause(g.ctx)
	}
	return fmt.Errorf("it did not finish the handshake within %s", s.options.HandshakeTimeout)
}

func (c *client) secure(ctx context.Context, socket net.Conn) (transport.Transport, error) {
	_ = c.server.refreshCredentials() // They have been good once, so it cannot fail.
	t, subject, err := c.server.credentials.Accept(ctx, socket)
	if err == nil {
		c.log = c.log.With("subject", subject)
		return t, nil
	}
	if errors.Is(err, secure.ErrPlainText) {
		refusal := wire.Refusal{Code: uint32(rpc.Unauthenticated), Message: "it requires TLS; add tls = { ca, cert, key }"}
		_ = wire.WriteHello(socket, &wire.Hello{Error: &refusal})
	}
	// Closing with bytes unread would reset the connection, and the client might never see the reason.
	_ = socket.SetReadDeadline(time.Now().Add(lingerTime))
	_, _ = io.CopyN(io.Discard, socket, lingerBytes)
	_ = socket.Close()
	return nil, err
}

// answer waits for the plugin, so that a host finds no replica that cannot take its calls.
func (c *client) answer(ctx context.Context, hello *wire.Hello) (opts conn.Options, err error) {
	if c.plugin, err = c.server.host.Load().Lookup(hello.Plugin); err != nil {
		return opts, err
	}
	c.offer = c.server.offers.of(hello.Plugin)
	c.log, c.dismissed = c.log.With("plugin", hello.Plugin), c.offer.dismissed()
	opts = conn.Options{Handler: c, Log: c.log, AnnounceContracts: true, MaxMessageBytes: c.plugin.Spec().MaxMessageBytes}
	c.Plugin = hello.Plugin
	if opts.Services, err = c.plugin.Services(tenant.Greet(ctx, &c.Tenant)); c.Serving != nil {
		c.dismissed = c.Serving.Done() // To the host, this connection is that process.
	}
	opts.Version = c.plugin.Status().Version
	return opts, err
}

// dismiss says goodbye for the plugin's sake. After an idle stop, a host stays away until it has a call.
func (c *client) dismiss() {
	reason := "the plugin is restarting"
	if c.Serving != nil && errors.Is(context.Cause(c.Serving), tenant.ErrIdle) {
		reason = tenant.ErrIdle.Error()
	}
	c.conn.Goodbye(reason)
}

// Invoke passes a call on, on the goroutine that it came on and without allocating.
func (c *client) Invoke(ctx context.Context, call *rpc.Call) error {
	if call.Method.Name == scope.MethodStart {
		return call.Reply(nil)
	}
	code := rpc.Internal
	if !scope.IsBuiltin(call.Method.Name) {
		began := c.offer.begin()
		defer func() { c.offer.end(began, code) }()
	}
	err := c.plugin.Invoke(ctx, call)
	if code = rpc.CodeOf(err); err != nil && c.Serving != nil && c.Serving.Err() != nil {
		if _, lost := c.connection(ctx); lost == nil {
			c.dismiss() // Before the error, so that the host does not try this connection again.
		}
	}
	return err
}

// watch closes the connection of a host that has gone silent, which frees what its calls hold.
func (c *client) watch() {
	period := c.server.options.SilenceTimeout / silentPings
	if c.conn.KeepAlive(context.Background(), period, period) == nil {
		return
	}
	c.log.Warn("dropping a host that answers no pings", "for", c.server.options.SilenceTimeout)
	_ = c.conn.Close()
}

// refusals counts failed handshakes, and keeps a flood of them out of the log.
type refusals struct {
	total atomic.Int64

	mu     sync.Mutex
	second int64
	logged int
}

func (r *refusals) report(log *slog.Logger, err error) {
	if errors.Is(err, io.EOF) { // As a load balancer's check does.
		log.Debug("a connection closed before its handshake")
		return
	}
	r.total.Add(1)
	r.mu.Lock()
	if now := time.Now().Unix(); now != r.second {
		r.second, r.logged = now, 0
	}
	r.logged++
	logged := r.logged
	r.mu.Unlock()
	if logged <= refusalsLogged {
		log.Warn("refused a host", "reason", err)
	}
}

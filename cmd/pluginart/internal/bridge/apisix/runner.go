// Package apisix is a plugin runner for Apache APISIX, whose plugins are
// pluginart plugins. docs/apisix.md describes what a user sees.
package apisix

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/adapt"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/filter"
	"github.com/pluginart/pluginart/runtime/host"
)

const (
	// maxConnections bounds the open connections. Further ones wait in the socket's backlog.
	maxConnections = 16384
	// grace is how long open calls may go on after a stop. APISIX kills us after a second.
	grace = 500 * time.Millisecond
	// acceptPause follows a failed accept, as when file descriptors run out.
	acceptPause = 100 * time.Millisecond
)

// Bridge serves the plugins of a manifest.
type Bridge struct {
	Manifest string
	Timeout  time.Duration // for one call from APISIX, with all its filters
	Group    string        // if set, only its members and our user may connect
	Logger   *slog.Logger
	Reloads  <-chan os.Signal // see [host.ReloadOn]
}

type runner struct {
	Bridge
	host   *host.Host
	tokens *tokens
}

// Serve listens where APISIX's variables say, until ctx ends. A plugin that cannot
// start fails only the routes that name it.
func (b Bridge) Serve(ctx context.Context) error {
	socket, expiry, err := readEnvironment()
	if err != nil {
		return err
	}
	r := &runner{Bridge: b, tokens: newTokens(expiry)}
	r.host, err = adapt.Open(ctx, b.Manifest, b.Logger, adapt.HostService(filter.NewGatewayService(gateway{})), host.ReloadOn(b.Reloads))
	if err != nil {
		return err
	}
	// APISIX does not wait for us, so listening comes before any plugin starts.
	l, err := listen(socket, b.Group)
	if err != nil {
		return errors.Join(err, r.host.Close())
	}
	b.Logger.Info("listening", "socket", socket)
	var busy sync.WaitGroup
	for _, p := range r.host.Plugins() {
		if !p.Spec().Lazy {
			busy.Go(func() {
				if err := p.Revive(ctx); err != nil && ctx.Err() == nil {
					b.Logger.Error("a plugin did not start", "error", err)
				}
			})
		}
	}
	work, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	context.AfterFunc(ctx, l.close)
	r.accept(ctx, l, func(conn net.Conn) { r.serve(ctx, work, conn) }, &busy)
	defer time.AfterFunc(grace, abandon).Stop()
	busy.Wait()
	return r.host.Close()
}

// accept returns once ctx has ended and the listener is closed.
func (r *runner) accept(ctx context.Context, l *listener, serve func(net.Conn), busy *sync.WaitGroup) {
	slots := make(chan struct{}, maxConnections)
	for {
		select {
		case slots <- struct{}{}:
		case <-ctx.Done():
			l.close()
			return
		}
		conn, err := l.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			<-slots
			r.Logger.Error("accepting a connection failed", "error", err)
			time.Sleep(acceptPause)
		default:
			busy.Go(func() {
				serve(conn)
				<-slots
			})
		}
	}
}

// serve answers a connection's calls. The end of ctx closes it once it is idle,
// and the end of work fails the open call.
func (r *runner) serve(ctx, work context.Context, conn net.Conn) {
	hangUp := func() { _ = conn.Close() }
	defer hangUp()
	var answering sync.Mutex
	defer context.AfterFunc(ctx, func() {
		defer time.AfterFunc(grace+grace/2, hangUp).Stop() // APISIX may be slow to read or answer.
		answering.Lock()
		defer answering.Unlock()
		hangUp()
	})()
	for l := newLink(conn); ; {
		kind, payload, err := l.read(idleTimeout)
		if err != nil {
			return
		}
		answering.Lock()
		err = r.answer(work, l, kind, payload)
		answering.Unlock()
		if err != nil {
			r.Logger.Warn("the connection to APISIX failed during a call", "error", err)
			return
		}
	}
}

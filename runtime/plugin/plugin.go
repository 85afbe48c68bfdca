// Package plugin serves generated services to the host that started this program.
//
//	func main() { plugin.Main(greeter.NewGreeterService(&impl{})) }
//
// Handlers run concurrently. From inside one, [Host] reaches the host's
// services and [Peer] those of other plugins.
package plugin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/frame"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	// handshakeTimeout is generous: the host has its own, and speaks first.
	handshakeTimeout = time.Minute
	// stopTimeout bounds a stop that the host did not ask for. Otherwise the host does.
	stopTimeout = 30 * time.Second
	// orphanGrace is what handlers and the stop hook get once the host is gone.
	orphanGrace = time.Second
)

// Options change how a plugin is served. The zero value is what [Main] uses.
type Options struct {
	// Version is the plugin's own, for people to read. Under [Options.Main] the default
	// is that of the build: its module's version, or else its commit.
	Version string
	// MaxConcurrency is how many calls run at once; others wait. Calls nested in
	// another call do not count, so that call trees cannot deadlock. The default is 1024.
	MaxConcurrency int
	// ServiceInterceptors run around each call that is served, the first outermost.
	ServiceInterceptors []rpc.Interceptor
	// ClientInterceptors run around each call made through [Host] or [Peer].
	ClientInterceptors []rpc.Interceptor
	// OnStart runs after the handshake and before any call. It may call the
	// host. An error from it fails the start.
	OnStart func(ctx context.Context) error
	// OnStop runs after the last call has ended. It may call the host, if that is
	// still there; if not, its context ends within a second.
	OnStop func(ctx context.Context) error
}

// Serve serves the services over a connection to a host, and closes it. It
// returns nil after a graceful stop, which the host asks for or the end of ctx
// begins. Unlike [Options.Main], it leaves signals, logging and exiting alone.
func (o Options) Serve(ctx context.Context, connection io.ReadWriteCloser, services ...*rpc.Service) error {
	s, err := newSession(o, services)
	if err != nil {
		return errors.Join(err, connection.Close())
	}
	return s.serve(ctx, transport.Net(connection))
}

// session is a plugin's dealings with one host.
type session struct {
	Options
	mux     *conn.Mux
	handler rpc.Conn
	host    rpc.Conn
	memory  *transport.SharedMemory
	// admit may refuse a host.
	admit func(*wire.Hello) error

	connected chan struct{} // closed once conn is set, or will not be
	conn      *conn.Conn
	keeps     keeps
}

func newSession(o Options, services []*rpc.Service) (*session, error) {
	mux, err := conn.NewMux(services...)
	switch {
	case err != nil:
		return nil, err
	case len(services) == 0:
		return nil, errors.New("no service to serve; pass one made by a generated constructor")
	case o.MaxConcurrency < 0:
		return nil, fmt.Errorf("MaxConcurrency is %d; it must not be negative", o.MaxConcurrency)
	}
	s := &session{Options: o, mux: mux, handler: rpc.Intercept(mux, o.ServiceInterceptors...), connected: make(chan struct{})}
	if o.MaxConcurrency > 0 {
		s.handler = limit(o.MaxConcurrency, s.handler)
	}
	s.host = s.newConn("")
	return s, nil
}

// limit holds calls back from a host that does not count handlers whose calls it has cancelled.
func limit(n int, next rpc.Conn) rpc.Conn {
	slots := semaphore.NewWeighted(int64(n))
	return rpc.ConnFunc(func(ctx context.Context, call *rpc.Call) error {
		if conn.Nested(ctx) || scope.IsBuiltin(call.Method.Name) {
			return next.Invoke(ctx, call)
		}
		if !slots.TryAcquire(1) { // Acquire would have the context make its timer.
			if err := slots.Acquire(ctx, 1); err != nil {
				return err
			}
		}
		defer slots.Release(1)
		return next.Invoke(ctx, call)
	})
}

// Invoke serves a call from the host.
func (s *session) Invoke(ctx context.Context, call *rpc.Call) error {
	if call.Method.Name != scope.MethodStart {
		return s.handler.Invoke(ctx, call)
	}
	if s.OnStart != nil {
		if err := s.OnStart(ctx); err != nil {
			return &rpc.Error{Code: rpc.CodeOf(err), Message: "OnStart: " + err.Error(), FromHandler: true}
		}
	}
	return call.Reply(nil)
}

func (s *session) serve(ctx context.Context, t transport.Transport) error {
	if err := s.accept(ctx, t); err != nil {
		return err
	}
	defer s.conn.Close() //nolint:errcheck // It cannot fail.

	stopping := frame.Begin(context.WithoutCancel(ctx), nil)
	stopping.Peer = s
	stopCtx, cancel := context.WithCancel(stopping)
	defer cancel()
	var lost error
	select {
	case <-s.conn.Leaving():
	case <-ctx.Done():
		s.conn.Goodbye("the plugin was told to stop")
		defer time.AfterFunc(stopTimeout, cancel).Stop()
	case <-s.conn.Done():
		lost = fmt.Errorf("lost the host: %w", s.conn.Err())
	}
	stopped := make(chan error, 1)
	go func() { stopped <- s.stop(stopCtx) }()
	select {
	case err := <-stopped:
		return errors.Join(lost, err)
	case <-stopCtx.Done():
	case <-s.conn.Done():
	}
	select {
	case err := <-stopped:
		return errors.Join(lost, err)
	case <-time.After(orphanGrace):
		return errors.Join(lost, errors.New("stopped before the handlers and OnStop had finished"))
	}
}

func (s *session) accept(ctx context.Context, t transport.Transport) (err error) {
	defer close(s.connected)
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	s.conn, err = conn.Accept(ctx, t, func(hello *wire.Hello) (conn.Options, error) {
		opts := conn.Options{
			Services: s.mux.Services(), Handler: s, Release: s.mux, MaxCalls: s.MaxConcurrency,
			SharedMemory: s.memory, AnnounceContracts: true, Peer: s, Version: s.Version,
		}
		if s.admit != nil {
			return opts, s.admit(hello)
		}
		return opts, nil
	})
	return err
}

// stop lets open calls finish, then runs the stop hook.
func (s *session) stop(ctx context.Context) error {
	if err := s.conn.Drain(ctx); err != nil {
		return fmt.Errorf("wait for open calls: %w", err)
	}
	if s.OnStop != nil {
		if err := s.OnStop(ctx); err != nil {
			return fmt.Errorf("OnStop: %w", err)
		}
	}
	return nil
}

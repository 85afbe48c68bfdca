// Package server offers a host's plugins to other processes. It is the code
// behind `pluginart serve`.
//
// Each connection is a session. Its client calls plugins through the host, gets
// the callbacks that those calls cause, and shares no cached reply or
// configuration with any other.
package server

import (
	"context"
	"fmt"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/internal/tenant"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// maxCalls is above a plugin's own limit, so that one that is full does not hold up calls to the rest.
const maxCalls = 8 * wire.DefaultMaxCalls

// backend is where a session's calls go.
type backend interface {
	// describe returns what a plugin serves, for a client that sees the server as that plugin.
	describe(ctx context.Context, plugin string) ([]*rpc.ServiceInfo, error)
	// start returns when the plugins are up.
	start(ctx context.Context) error
	// running returns the host, or nil if it is not up.
	running() *host.Host
}

// session is the server's dealings with one client.
type session struct {
	backend backend
	tenant  tenant.ID
	plugin  string // the one plugin that the client asked for, or "" for all
	goodbye chan struct{}

	connected chan struct{} // closed once conn is set, or will not be
	conn      *conn.Conn
}

type sessionKey struct{}

func newSession(b backend) *session {
	return &session{backend: b, tenant: tenant.New(), goodbye: make(chan struct{}), connected: make(chan struct{})}
}

// accept shakes hands with the client. The memory may be nil.
func (s *session) accept(ctx context.Context, t transport.Transport, memory *transport.SharedMemory) (err error) {
	defer close(s.connected)
	s.conn, err = conn.Accept(ctx, t, func(hello *wire.Hello) (opts conn.Options, err error) {
		opts = conn.Options{Handler: s, MaxCalls: maxCalls, SharedMemory: memory, OnGoodbye: func(string) { close(s.goodbye) }}
		if s.plugin = hello.Plugin; s.plugin != "" {
			opts.AnnounceContracts = true // Such a client checks contracts itself.
			opts.Services, err = s.backend.describe(ctx, s.plugin)
		}
		return opts, err
	})
	return err
}

// Invoke serves a call from the client.
func (s *session) Invoke(ctx context.Context, call *rpc.Call) error {
	if call.Method.Name == scope.MethodStart {
		if err := s.backend.start(ctx); err != nil {
			return err
		}
		return call.Reply(nil)
	}
	h := s.backend.running()
	switch {
	case h == nil:
		return refuse(rpc.FailedPrecondition, "the plugins have not started yet")
	case call.Plugin == "":
		return refuse(rpc.InvalidArgument, "the call of %s names no plugin", call.Method)
	case s.plugin == "" && call.Method.Service.Contract == nil:
		return refuse(rpc.ContractMismatch, "the call of %s names no contract", call.Method)
	}
	plugin, err := h.Lookup(call.Plugin)
	if err != nil {
		return err
	}
	return plugin.Invoke(context.WithValue(tenant.With(ctx, s.tenant), sessionKey{}, s), call)
}

// callbacks passes a plugin's call to the client whose call caused it. One that no
// client caused goes to owner, which is nil if the host is shared.
func callbacks(owner *session) rpc.Conn {
	return rpc.ConnFunc(func(ctx context.Context, call *rpc.Call) error {
		s, ok := ctx.Value(sessionKey{}).(*session)
		if !ok {
			s = owner
		}
		if s == nil {
			return refuse(rpc.FailedPrecondition, "%s was called outside any call, so there is no host to ask", call.Method)
		}
		c, err := s.connection(ctx)
		if err != nil {
			return err
		}
		return c.Invoke(ctx, call)
	})
}

// connection waits for the handshake to end.
func (s *session) connection(ctx context.Context) (*conn.Conn, error) {
	select {
	case <-s.connected:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if s.conn == nil {
		return nil, refuse(rpc.Unavailable, "the host did not connect")
	}
	return s.conn, nil
}

// wait returns when either side wants to stop, or with an error when the client is gone.
func (s *session) wait(ctx context.Context) error {
	select {
	case <-s.goodbye:
	case <-ctx.Done():
		s.conn.Goodbye("the server was told to stop")
	case <-s.conn.Done():
		return fmt.Errorf("lost the host: %w", s.conn.Err())
	}
	return nil
}

// drain gives the client's open calls some time to end.
func (s *session) drain(limit time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	_ = s.conn.Drain(ctx) // Those that are left fail when the connection closes.
}

func refuse(code rpc.Code, format string, args ...any) *rpc.Error {
	err := rpc.Errorf(code, format, args...)
	err.NotStarted = true
	return err
}

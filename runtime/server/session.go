// Package server offers a host's plugins to other processes and machines. It is
// the code behind `pluginart serve`.
//
// Each connection is a session. Its client calls plugins through the host, gets
// the callbacks that those calls cause, and shares no cached reply or
// configuration with any other.
package server

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/frame"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/internal/tenant"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// maxCalls is above a plugin's own limit, so that one that is full does not hold up calls to the rest.
const maxCalls = 8 * wire.DefaultMaxCalls

// releaseTimeout bounds the wait for a plugin to drop a configuration.
const releaseTimeout = 5 * time.Second

// session is the connection to one client, and the Peer of its calls' frames.
type session struct {
	tenant.Tenant
	end       context.CancelFunc // releases its cached replies
	connected chan struct{}      // closed once conn is set, or will not be
	conn      *conn.Conn
}

func newSession() *session {
	s := &session{connected: make(chan struct{})}
	s.Session, s.end = context.WithCancel(context.Background())
	return s
}

// accept shakes hands with the client. When the connection ends, the plugins drop the client's configurations.
func (s *session) accept(ctx context.Context, t transport.Transport, answer func(*wire.Hello) (conn.Options, error)) (err error) {
	defer close(s.connected)
	s.conn, err = conn.Accept(ctx, t, func(hello *wire.Hello) (conn.Options, error) {
		opts, err := answer(hello)
		opts.MaxCalls, opts.Peer, opts.Log = maxCalls, s, cmp.Or(opts.Log, slog.Default())
		opts.Release = rpc.ConnFunc(func(ctx context.Context, call *rpc.Call) error {
			ctx, cancel := context.WithTimeout(ctx, releaseTimeout)
			defer cancel()
			_ = opts.Handler.Invoke(ctx, call) // If the plugin has gone, so has the configuration.
			return nil
		})
		return opts, err
	})
	return err
}

// callbacks passes a plugin's call to the client whose call caused it. One that no
// client caused goes to owner, which is nil if the host is shared.
func callbacks(owner *session) rpc.Conn {
	return rpc.ConnFunc(func(ctx context.Context, call *rpc.Call) error {
		s := owner
		for f := range frame.All(ctx) {
			if peer, ok := f.Peer.(*session); ok {
				s = peer
			}
		}
		if s == nil {
			return refusal.Errorf(rpc.FailedPrecondition, "%s was called outside any call, and a server with many hosts has none to ask; use the handler's context", call.Method)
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
		return nil, refusal.Errorf(rpc.Unavailable, "the host did not connect")
	}
	return s.conn, nil
}

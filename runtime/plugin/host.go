package plugin

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/internal/frame"
	"github.com/pluginart/pluginart/runtime/internal/gift"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// mainSession is the session of Main, for code that runs outside any call.
var mainSession atomic.Pointer[session]

func sessionOf(ctx context.Context) *session {
	for f := range frame.All(ctx) {
		if s, ok := f.Peer.(*session); ok {
			return s
		}
	}
	return mainSession.Load()
}

// Host returns the connection to the host's services, for a generated client.
// A call made with a handler's context is nested in that handler's call: the
// host sees it in the context of the call that caused it. Under
// [context.WithoutCancel] it outlives the handler.
//
// Outside a call, use the context of OnStart (through [context.WithoutCancel])
// or, in a program that runs [Main], any context.
func Host(ctx context.Context) rpc.Conn { return connTo(ctx, "") }

// Peer returns the connection to another plugin, through the host, for a
// generated client. The manifest must list the name in this plugin's calls.
func Peer(ctx context.Context, name string) rpc.Conn {
	if name == "" {
		return failing(rpc.InvalidArgument, "plugin.Peer needs the name of a plugin")
	}
	return connTo(ctx, name)
}

func connTo(ctx context.Context, plugin string) rpc.Conn {
	s := sessionOf(ctx)
	if s == nil {
		return failing(rpc.Unavailable, "there is no host: use the context of a handler or of OnStart")
	}
	if plugin == "" {
		return s.host
	}
	return s.newConn(plugin)
}

func (s *session) newConn(plugin string) rpc.Conn {
	out := rpc.Intercept(rpc.ConnFunc(s.call), s.ClientInterceptors...)
	return gift.Conn[rpc.Call](func(ctx context.Context, call *rpc.Call) error {
		call.Plugin = plugin
		err := out.Invoke(ctx, call)
		if err == nil {
			return nil
		}
		e := rpc.AsError(err)
		e.Plugin = plugin
		return e
	})
}

func failing(code rpc.Code, message string) rpc.Conn {
	return rpc.ConnFunc(func(context.Context, *rpc.Call) error {
		return refusal.Errorf(code, "%s", message)
	})
}

func (s *session) call(ctx context.Context, call *rpc.Call) error {
	// The handshake has a deadline, and is nearly always over.
	if <-s.connected; s.conn == nil {
		return refusal.Errorf(rpc.Unavailable, "the handshake with the host failed")
	}
	return s.conn.Invoke(ctx, call)
}

// keeps counts the reasons to keep an idle plugin running.
type keeps struct {
	mu    sync.Mutex
	count int
}

// KeepAlive asks the host not to stop this plugin for being idle until release
// is called. Several may be held at once. For ctx, see [Host].
func KeepAlive(ctx context.Context) (release func()) {
	s := sessionOf(ctx)
	if s == nil {
		return func() {}
	}
	s.keep(1)
	return sync.OnceFunc(func() { s.keep(-1) })
}

func (s *session) keep(change int) {
	<-s.connected
	s.keeps.mu.Lock()
	defer s.keeps.mu.Unlock()
	was := s.keeps.count > 0
	s.keeps.count += change
	if now := s.keeps.count > 0; now != was && s.conn != nil {
		s.conn.Keep(now)
	}
}

package conform

import (
	"strings"
	"time"

	"github.com/pluginart/pluginart/conformance/go/api"
	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Each rule has tokens of its own, because none may be used twice on a connection.
var configRules = []Rule{
	{"config/tokens", "each token has its own configuration, beside the default", 0, func(s *session) {
		first, second := wire.Call{Config: 1}, wire.Call{Config: 1<<32 + 1}
		s.configure(first, "first").succeeds()
		s.configure(second, "second").succeeds()
		s.greets(first, "first")
		s.greets(second, "second")
		s.greets(wire.Call{}, "")
	}},
	{"config/refused", "a refused configuration is an invalid_argument with the reason, and is not kept", 0, func(s *session) {
		const reason = "not this one"
		token := wire.Call{Config: 2}
		r := s.unary("$configure", token, encode(&api.Config{Greeting: reason, Refuse: true})).endsWith(rpc.InvalidArgument)
		require(strings.Contains(r.Message, reason), "the message %.200q lacks %q", r.Message, reason)
		s.unary("Inspect", token, empty).endsWith(rpc.ConfigExpired)
	}},
	{"config/renewed", "a token may be prepared again, but not with another table", 0, func(s *session) {
		token := wire.Call{Config: 3}
		s.configure(token, "same").succeeds()
		s.configure(token, "same").succeeds()
		s.configure(token, "other").endsWith(rpc.InvalidArgument)
		s.greets(token, "same")
	}},
	{"config/unknown", "an unknown token is config_expired, with origin 2", 0, func(s *session) {
		s.unary("Inspect", wire.Call{Config: 4}, empty).failsFrom(wire.OriginNotStarted, rpc.ConfigExpired)
	}},
	{"config/lifetime", "a configuration is kept for its lifetime, and dropped after it", 0, func(s *session) {
		long, short := wire.Call{Config: 5}, wire.Call{Config: 6}
		s.configure(wire.Call{Config: long.Config, LifetimeMillis: uint64(time.Hour.Milliseconds())}, "long").succeeds()
		s.configure(wire.Call{Config: short.Config, LifetimeMillis: 20}, "short").succeeds()
		// Each look renews it, so the gaps grow.
		for gap := quiet; ; gap *= 2 {
			s.pause(gap)
			c := s.unary("Inspect", short, empty)
			if s.await("the RESULT of Inspect", func() bool { return c.result != nil }); c.result.Code != 0 {
				c.endsWith(rpc.ConfigExpired)
				break
			}
			require(gap < s.timeout/4, "a configuration with a lifetime of 20ms is still there after %v", gap)
		}
		s.greets(long, "long")
	}},
	{"config/default", "token 0 prepares the default configuration", ownStart, func(s *session) {
		s.start()
		s.configure(wire.Call{}, "default").succeeds()
		s.greets(wire.Call{}, "default")
	}},
}

func (s *session) configure(header wire.Call, greeting string) *call {
	return s.unary("$configure", header, encode(&api.Config{Greeting: greeting}))
}

func (s *session) greets(header wire.Call, want string) {
	got := s.inspect(header).Greeting
	require(got == want, "under token %d the greeting is %.100q, not %q", header.Config, got, want)
}

package conform

import (
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/conformance/go/api"
	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	largeData = 6_000_000
	// spareCalls is how far past max_calls a callee goes.
	spareCalls = 1024
)

var limitRules = []Rule{
	{"large/call", "messages of many frames survive a call and a callback, in both directions", 0, func(s *session) {
		large := &api.Message{Data: pattern(largeData)}
		outer, inner := s.ask(wire.Call{}, large)
		inner.answer(encode(large))
		outer.returns(large)
	}},
	{"limits/request", "a request may have max_message_bytes, and not one more", 0, func(s *session) {
		padded := make([]byte, maxMessage+1)
		copy(padded, encode(sample))
		s.unary("Echo", wire.Call{}, padded[:maxMessage]).returns(sample)
		s.unary("Echo", wire.Call{}, padded).exceedsLimit()
	}},
	{"limits/reply", "a reply past max_message_bytes fails its call, and is not sent", 0, func(s *session) {
		c := s.unary("Fill", wire.Call{}, encode(&api.Message{Number: maxMessage}))
		c.exceedsLimit()
		require(len(c.messages) == 0 && c.partial == nil, "the plugin began to send the reply")
	}},
	{"limits/calls", "a call past max_calls + 1024 is resource_exhausted, with origin 2", ownStart, func(s *session) {
		s.start()
		require(s.hello.MaxCalls <= wire.DefaultMaxCalls, "max_calls is %d; the schema asks for at most %d", s.hello.MaxCalls, wire.DefaultMaxCalls)
		var calls []*call
		var frames [][]byte
		for range s.hello.MaxCalls + spareCalls {
			c := s.prepare("Wait", wire.Nested, wire.Call{})
			calls, frames = append(calls, c), append(frames, c.opening(), c.data(empty))
		}
		s.write(frames...)
		s.open("Echo", wire.Nested, wire.Call{}, empty).failsFrom(wire.OriginNotStarted, rpc.ResourceExhausted)
		// The handler of /$start may not quite have returned, which takes the last place.
		for i, c := range calls[:len(calls)-1] {
			if c.result != nil {
				failf("call %d of %d ended with %s", i+1, len(calls), outcome(c.result))
			}
		}
	}},
}

func (c *call) exceedsLimit() {
	message := c.endsWith(rpc.ResourceExhausted).Message
	require(strings.Contains(message, strconv.Itoa(maxMessage)), "the message %.200q does not give the limit, %d", message, maxMessage)
}

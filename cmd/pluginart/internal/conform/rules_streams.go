package conform

import (
	"math"

	"github.com/pluginart/pluginart/conformance/go/api"
	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// maxWindow is the largest window that the rules will fill.
const maxWindow = 64 << 20

var endless = encode(&api.Series{Count: math.MaxInt64, Size: 1000})

var streamRules = []Rule{
	{"streams/server", "a stream of replies arrives in order, and may be empty", 0, func(s *session) {
		s.count(&api.Series{Count: 50, Size: 1000})
		s.count(&api.Series{})
	}},
	{"streams/client", "a stream of requests arrives in order, and may be empty", 0, func(s *session) {
		for _, want := range []string{"abc", ""} {
			c := s.open("Sum", wire.ClientStreams, wire.Call{})
			for _, letter := range want {
				c.send(text(string(letter)))
			}
			c.signal(wire.KindEnd)
			c.returns(&api.Message{Text: want})
		}
	}},
	{"streams/both", "replies flow while the requests are still open", 0, func(s *session) {
		c := s.open("Chat", bothStream, wire.Call{})
		for n := range int64(3) {
			c.send(encode(&api.Message{Number: n}))
			c.yields(c.pull(), &api.Message{Number: n})
		}
		c.signal(wire.KindEnd)
		c.finishes(rpc.OK)
	}},
	{"streams/error", "replies come before the error that follows them", 0, func(s *session) {
		s.count(&api.Series{Count: 3, Code: uint32(rpc.FailedPrecondition)})
	}},
	{"streams/cancel", "CANCEL stops a producer that waits for credit", 0, func(s *session) {
		c := s.begin("Count", wire.ServerStreams, wire.Call{}, endless)
		c.spends(window)
		c.signal(wire.KindCancel)
		s.awaitHandlers("CANCEL")
	}},
	{"streams/abandon", "a stream whose context has ended never ends normally", 0, func(s *session) {
		// END and CANCEL race in a runtime that has this wrong.
		for round := range 40 {
			s.abandonForward(round%4 == 3)
		}
	}},
	{"credit/respected", "a writer uses its credit, and then waits for more", 0, func(s *session) {
		// Small messages show whether the overhead is counted.
		c := s.open("Count", wire.ServerStreams, wire.Call{}, encode(&api.Series{Count: 1000}))
		for granted := window; granted < window+2000; granted += 1000 {
			c.spends(granted)
			s.pause(quiet)
			last := c.messages[len(c.messages)-1]
			require(c.spent()-cost(last) < granted, "with %d bytes of credit, Count began a message after spending %d", granted, c.spent()-cost(last))
			c.grant(1000)
		}
		c.grant(math.MaxInt32 / 2)
		c.endsWith(rpc.OK)
	}},
	{"credit/oversize", "a message larger than the window is sent on any credit", 0, func(s *session) {
		s.count(&api.Series{Count: 3, Size: 3 * window})
	}},
	{"credit/returned", "a reader returns credit as its handler reads, and no more than was spent", 0, func(s *session) {
		c, total := s.open("Sum", wire.ClientStreams, wire.Call{}), 0
		for total < 2*s.pluginWindow() {
			c.send(encode(&api.Message{Data: make([]byte, 60_000)}))
			total += 60_000
		}
		c.signal(wire.KindEnd)
		c.returns(&api.Message{Number: int64(total)})
		require(c.credit <= s.hello.Window, "the plugin returned %d bytes more credit than was spent", c.credit-s.hello.Window)
	}},
	{"credit/overrun", "a message begun without credit fails its call with resource_exhausted", 0, func(s *session) {
		c, message := s.open("Hold", wire.ClientStreams, wire.Call{}), encode(&api.Message{Data: make([]byte, 60_000)})
		for range s.pluginWindow()/cost(message) + 2 {
			s.write(c.data(message))
		}
		c.endsWith(rpc.ResourceExhausted)
		s.awaitHandlers("its call failed")
	}},
}

// abandonForward ends a call of Forward, by its timeout or by CANCEL, while its callback is open.
func (s *session) abandonForward(byTimeout bool) {
	var header wire.Call
	if byTimeout {
		header.TimeoutMicros = 20_000
	}
	outer := s.open("Forward", bothStream, header, encode(sample))
	if byTimeout { // On a busy machine it may pass before there is a callback.
		s.await("the RESULT of "+outer.String(), func() bool { return outer.result != nil || len(s.asked) > 0 })
		if len(s.asked) == 0 {
			require(outer.result.Code != 0, "%s succeeded after its timeout", outer)
			return
		}
	}
	inner := s.callback(outer, observer+"Chat")
	if !byTimeout {
		inner.next()
		outer.signal(wire.KindCancel)
	}
	s.await("CANCEL for "+inner.String(), func() bool { return inner.cancelled || inner.ended })
	require(!inner.ended, "the plugin sent END for %s, whose handler's call was over", inner)
	require(outer.result == nil || outer.result.Code != 0, "%s succeeded, though its requests never ended", outer)
}

func (s *session) pluginWindow() int {
	require(s.hello.Window <= maxWindow, "the plugin's window is past %d bytes, the most that can be checked", maxWindow)
	return s.hello.Window
}

// count calls Count, and checks all that comes back.
func (s *session) count(series *api.Series) {
	c := s.open("Count", wire.ServerStreams, wire.Call{}, encode(series))
	for n := range series.Count {
		c.yields(c.pull(), &api.Message{Number: n, Data: make([]byte, series.Size)})
	}
	c.finishes(rpc.Code(series.Code))
}

// spent returns the cost of the messages that have not been taken.
func (c *call) spent() (total int) {
	for _, message := range c.messages {
		total += cost(message)
	}
	return total
}

func (c *call) spends(credit int) {
	c.session.await(c.String()+" to use its credit", func() bool { return c.spent() >= credit || c.result != nil })
	require(c.spent() >= credit, "%s ended before it had used its credit", c)
}

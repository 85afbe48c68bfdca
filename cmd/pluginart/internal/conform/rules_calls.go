package conform

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pluginart/pluginart/conformance/go/api"
	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const maxErrorText = 64 << 10

var (
	metadata = map[string]string{"user": "Ada", "é=\n": "世界\x00", "empty": ""}
	// distant is a timeout that never passes, and does not fit in 32 bits.
	distant = wire.Call{TimeoutMicros: uint64((10 * time.Hour).Microseconds())}
)

var callRules = []Rule{
	{"calls/echo", "a request gets one reply and a successful RESULT", 0, func(s *session) {
		s.echo(sample)
		s.open("Echo", wire.Alone, wire.Call{}, empty).returns(&api.Message{})
	}},
	{"calls/concurrent", "calls are served while others are open", 0, func(s *session) {
		var calls []*call
		for range 8 {
			calls = append(calls, s.open("Chat", bothStream, wire.Call{}, encode(sample)))
		}
		for _, c := range slices.Backward(calls) {
			c.yields(c.next(), sample)
			c.signal(wire.KindEnd)
			c.finishes(rpc.OK)
		}
	}},
	{"calls/error", "a handler's error keeps its code and message, with origin 1", 0, func(s *session) {
		const message = "nó such thing"
		for _, code := range []rpc.Code{rpc.NotFound, rpc.PermissionDenied} {
			r := s.finish(&api.Outcome{Code: uint32(code), Message: message}).failsFrom(wire.OriginHandler, code)
			require(strings.Contains(r.Message, message), "the message is %.200q, not %q", r.Message, message)
		}
	}},
	{"calls/long-error", "an error's message is cut to 64 KiB", 0, func(s *session) {
		r := s.finish(&api.Outcome{Code: uint32(rpc.Aborted), Message: strings.Repeat("long ", maxErrorText/2)}).endsWith(rpc.Aborted)
		require(len(r.Message) <= maxErrorText && strings.Contains(r.Message, "long long"), "the message has %d bytes: %.40q", len(r.Message), r.Message)
	}},
	{"calls/panic", "a panic fails its call with internal, and no other", 0, func(s *session) {
		const message = "a deliberate bug"
		other := s.open("Sum", wire.ClientStreams, wire.Call{}, text("still here"))
		r := s.finish(&api.Outcome{Panic: true, Message: message}).failsFrom(wire.OriginHandler, rpc.Internal)
		require(strings.Contains(r.Message, message), "the message %.200q lacks %q", r.Message, message)
		other.signal(wire.KindEnd)
		other.returns(&api.Message{Text: "still here"})
	}},
	{"calls/unimplemented", "an unknown service or method is unimplemented", 0, func(s *session) {
		for _, method := range []string{"Missing", "no.Such/Echo"} {
			s.unary(method, wire.Call{}, empty).endsWith(rpc.Unimplemented)
		}
	}},
	{"calls/shape", "stream flags that differ from the method's are a contract_mismatch", 0, func(s *session) {
		s.open("Echo", wire.ServerStreams, wire.Call{}, empty).endsWith(rpc.ContractMismatch)
		s.open("Sum", 0, wire.Call{}, empty).endsWith(rpc.ContractMismatch)
	}},
	{"calls/undecodable", "a request that does not decode is an invalid_argument", 0, func(s *session) {
		whole := encode(&api.Message{Data: pattern(1000)})
		for _, request := range [][]byte{nil, []byte("not a FlatBuffer"), whole[:len(whole)/2]} {
			s.unary("Echo", wire.Call{}, request).endsWith(rpc.InvalidArgument)
		}
		s.unary("Ask", wire.Call{}, empty).endsWith(rpc.InvalidArgument) // It lacks a required field.
	}},
	{"calls/has", "$has tells which services and methods are served", 0, func(s *session) {
		s.unary("$has", wire.Call{}, nil).succeeds()
		s.unary("$has", wire.Call{}, []byte("Chat")).succeeds()
		s.unary("$has", wire.Call{}, []byte("Missing")).endsWith(rpc.Unimplemented)
		s.unary("no.Such/$has", wire.Call{}, nil).endsWith(rpc.Unimplemented)
	}},
	{"calls/metadata", "a handler sees its call's metadata, and no other's", 0, func(s *session) {
		for _, want := range []map[string]string{metadata, {"long": strings.Repeat("m", wire.MaxMetadata-wire.MetadataSize(map[string]string{"long": ""}))}, nil} {
			got := map[string]string{}
			for _, entry := range s.inspect(wire.Call{Metadata: want}).Metadata {
				got[entry.Key] = entry.Value
			}
			require(maps.Equal(got, want), "the handler saw the metadata %.40q, not %.40q", got, want)
		}
	}},
	{"calls/concerns", "concerns arrive in order, on success and on failure", 0, func(s *session) {
		want := []string{"second?", "first", strings.Repeat("c", 2*wire.MaxPayload), "first"}
		for _, code := range []rpc.Code{rpc.OK, rpc.OutOfRange} {
			got := s.finish(&api.Outcome{Concerns: want, Code: uint32(code)}).endsWith(code).Concerns
			require(slices.Equal(got, want), "the concerns are %.20q, not %.20q", got, want)
		}
	}},
	{"cancel/handler", "CANCEL reaches the handler", 0, func(s *session) {
		s.begin("Wait", 0, wire.Call{}, empty).signal(wire.KindCancel)
		s.awaitHandlers("CANCEL")
	}},
	{"deadline/visible", "a handler sees its call's deadline", 0, func(s *session) {
		require(s.inspect(wire.Call{}).MillisLeft == nil, "a call with no timeout has a deadline")
		left := s.inspect(distant).MillisLeft
		require(left != nil, "a call with a timeout has no deadline")
		s.requireDistant("the handler", time.Duration(*left)*time.Millisecond)
	}},
	{"deadline/handler", "the handler is told when the timeout passes, with no CANCEL", 0, func(s *session) {
		// On a busy machine, the time may be up before the handler begins.
		for timeout := quiet; ; timeout *= 2 {
			before, sent := s.inspect(wire.Call{}).Begun, time.Now()
			c := s.unary("Wait", wire.Call{TimeoutMicros: uint64(timeout.Microseconds())}, empty)
			if s.waitFor(timeout, nil, func() bool { return c.result != nil }) {
				require(time.Since(sent) > timeout/2, "Wait ended with %s long before its timeout", outcome(c.result))
			}
			s.awaitHandlers("its timeout")
			if c.result != nil {
				c.endsWith(rpc.DeadlineExceeded)
			}
			if s.inspect(wire.Call{}).Begun > before {
				s.awaitHandlers("its timeout")
				return
			}
			require(timeout < s.timeout, "the handler of Wait does not begin")
		}
	}},
}

func (s *session) finish(how *api.Outcome) *call { return s.unary("Finish", wire.Call{}, encode(how)) }

// requireDistant checks what is left of that timeout. A second allows for rounding.
func (s *session) requireDistant(who string, left time.Duration) {
	sent := time.Duration(distant.TimeoutMicros) * time.Microsecond
	require(left < sent+time.Second && left > sent-2*s.timeout, "%s has %v left of %v", who, left, sent)
}

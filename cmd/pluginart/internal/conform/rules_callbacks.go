package conform

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pluginart/pluginart/conformance/go/api"
	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/rpc"
)

var callbackRules = []Rule{
	{"callbacks/nested", "a handler's call to the host is NESTED, and names its parent", 0, func(s *session) {
		outer, inner := s.ask(wire.Call{}, sample)
		require(inner.flags&wire.Nested != 0, "the call lacks the flag NESTED")
		require(inner.header.Parent == outer.id, "the call names the parent %d, not %d", inner.header.Parent, outer.id)
		require(inner.plugin == "", "a call to the host names the plugin %.100q", inner.plugin)
		inner.answer(text("the answer"))
		outer.returns(&api.Message{Text: "the answer"})
	}},
	{"callbacks/contract", "a call to the host names a CONTRACT that came before it", 0, func(s *session) {
		outer, inner := s.ask(wire.Call{}, sample)
		require(inner.header.Contract != 0 && inner.contract != nil, "the call names the contract %d, which was not sent", inner.header.Contract)
		var contract wire.Contract
		err := json.Unmarshal(inner.contract, &contract)
		require(err == nil, "CONTRACT: %v", err)
		requireContract("CONTRACT", contract.Hash, contract.Descriptor)
		inner.answer(empty)
		outer.succeeds()
	}},
	{"callbacks/context", "a nested call carries its handler's metadata and remaining time", 0, func(s *session) {
		outer, inner := s.ask(wire.Call{Metadata: metadata, TimeoutMicros: distant.TimeoutMicros}, sample)
		require(maps.Equal(inner.header.Metadata, metadata), "the nested call has the metadata %.40q, not %q", inner.header.Metadata, metadata)
		s.requireDistant("the nested call", time.Duration(inner.header.TimeoutMicros)*time.Microsecond)
		inner.answer(empty)
		outer.succeeds()
	}},
	{"callbacks/error", "the host's error reaches the handler", 0, func(s *session) {
		const message = "the host has one already"
		outer, inner := s.ask(wire.Call{}, sample)
		s.write(inner.data(empty), inner.resultFrame(wire.Result{Code: uint64(rpc.AlreadyExists), Message: message, Origin: wire.OriginHandler}))
		r := outer.endsWith(rpc.AlreadyExists)
		require(strings.Contains(r.Message, message), "the message %.200q lacks %q", r.Message, message)
	}},
	{"callbacks/concerns", "concerns of a nested call join those of the handler", 0, func(s *session) {
		want := []string{"from the host", strings.Repeat("c", wire.MaxPayload)}
		outer, inner := s.ask(wire.Call{}, sample)
		inner.answer(empty, want...)
		got := outer.endsWith(rpc.OK).Concerns
		require(slices.Equal(got, want), "the concerns are %.20q, not %.20q", got, want)
	}},
	{"callbacks/bad-reply", "a reply that does not decode is data_loss; none, or two, is internal", 0, func(s *session) {
		outer, inner := s.ask(wire.Call{}, sample)
		inner.answer([]byte("not a FlatBuffer"))
		outer.endsWith(rpc.DataLoss)

		outer, inner = s.ask(wire.Call{}, sample)
		s.write(inner.resultFrame(wire.Result{}))
		outer.endsWith(rpc.Internal)

		outer, inner = s.ask(wire.Call{}, sample)
		s.write(inner.data(empty), inner.data(empty), inner.resultFrame(wire.Result{}))
		outer.endsWith(rpc.Internal)
	}},
	{"callbacks/cancel", "a nested call is cancelled with its handler", 0, func(s *session) {
		outer, inner := s.ask(wire.Call{}, sample)
		outer.signal(wire.KindCancel)
		s.await("CANCEL of the nested call", func() bool { return inner.cancelled })
		inner.answer(empty) // As if the two had crossed.
	}},
	{"callbacks/stream", "a plugin streams to the host and from it", 0, func(s *session) {
		outer := s.open("Forward", bothStream, wire.Call{})
		question, answer := &api.Message{Text: "question", Data: pattern(window / 4)}, &api.Message{Text: "answer"}
		outer.send(encode(question))
		inner := s.callback(outer, observer+"Chat")
		require(inner.flags&bothStream == bothStream, "the call lacks the flags CLIENT_STREAMS and SERVER_STREAMS")
		for range 8 {
			inner.yields(inner.pull(), question)
			inner.send(encode(answer))
			outer.yields(outer.pull(), answer)
			outer.send(encode(question))
		}
		outer.signal(wire.KindEnd)
		inner.yields(inner.pull(), question)
		s.await("END of the nested call", func() bool { return inner.ended })
		s.write(inner.resultFrame(wire.Result{}))
		outer.finishes(rpc.OK)
	}},
	{"callbacks/parent", "a call of the host ends with the parent that it names", 0, func(s *session) {
		outer, inner := s.ask(wire.Call{}, sample)
		child := wire.Call{Parent: inner.id}
		s.begin("Wait", wire.Nested, child, empty)
		inner.answer(empty)
		outer.succeeds()
		s.awaitHandlers("its parent ended")
		s.open("Echo", wire.Nested, child, empty).endsWith(rpc.Canceled)
	}},
	{"callbacks/peer", "a call to a peer names that plugin", 0, func(s *session) {
		outer := s.unary("Ask", wire.Call{}, encode(&api.Question{Peer: "neighbour", Message: sample}))
		inner := s.callback(outer, subject+"Echo")
		require(inner.plugin == "neighbour", `the call names the plugin %.100q, not "neighbour"`, inner.plugin)
		inner.yields(inner.next(), sample)
		inner.answer(text("from next door"))
		outer.returns(&api.Message{Text: "from next door"})
	}},
}

// ask has a handler put a question to the host, and returns both calls.
func (s *session) ask(header wire.Call, question *api.Message) (outer, inner *call) {
	outer = s.unary("Ask", header, encode(&api.Question{Message: question}))
	inner = s.callback(outer, observer+"Answer")
	inner.yields(inner.next(), question)
	return outer, inner
}

package conform

import (
	"fmt"
	"slices"
	"syscall"

	"github.com/pluginart/pluginart/conformance/go/api"
	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/rpc"
)

var lifetimeRules = []Rule{
	{"idle/keep", "KEEP asks not to be stopped, and withdraws that", 0, func(s *session) {
		for i, id := range []uint64{1, 0} {
			s.unary("Keep", wire.Call{}, encode(&api.Message{Number: int64(id)})).succeeds()
			s.await("KEEP", func() bool { return len(s.keeps) > i })
			require(s.keeps[i] == id, "KEEP has the id %d, not %d", s.keeps[i], id)
		}
	}},
	{"ping/idle", "a PING gets a PONG with its id", 0, func(s *session) {
		s.ping(1)
		s.ping(1<<40 + 1)
	}},
	{"ping/busy", "a PING is answered while a handler keeps its thread", lastUse, func(s *session) {
		s.block()
		s.ping(s.lastPing + 1)
	}},
	{"goodbye/host", "after GOODBYE, open calls finish, the stop hook runs, and the status is 0", lastUse, func(s *session) {
		s.stopsGracefully(func() { s.write(frame(wire.KindGoodbye, 0, 0, []byte("the checks are over"))) })
	}},
	{"goodbye/sigterm", "on SIGTERM the plugin sends GOODBYE, refuses calls that are not nested, and stops likewise", lastUse | signals, func(s *session) {
		s.stopsGracefully(func() {
			s.signal(syscall.SIGTERM)
			s.await("GOODBYE", func() bool { return s.goodbye })
			s.unary("Echo", wire.Call{}, empty).failsFrom(wire.OriginNotStarted, rpc.Unavailable)
			s.open("Echo", wire.Nested, wire.Call{}, encode(sample)).returns(sample)
		})
	}},
	{"orphan/idle", "an idle plugin exits within 2 seconds of its host's death", lastUse, (*session).orphan},
	{"orphan/busy", "so does one whose handler keeps its thread", lastUse, func(s *session) {
		s.block()
		s.orphan()
	}},
	{"orphan/early", "a plugin exits if its host dies before the handshake", ownStart, func(s *session) {
		s.launch()
		s.abandon()
		s.exits() // The time includes its start, so the 2 seconds cannot be told.
	}},
}

func (s *session) ping(id uint64) {
	s.lastPing = id
	s.write(frame(wire.KindPing, 0, id, nil))
	s.await(fmt.Sprintf("PONG %d", id), func() bool { return s.lastPong == id })
}

func (s *session) stopsGracefully(stop func()) {
	c := s.open("Chat", bothStream, wire.Call{})
	c.send(empty)
	c.pull()
	stop()
	s.pause(quiet)
	s.answerNotices()
	require(!slices.Contains(s.events, "stop"), "the stop hook ran while a call was open")
	c.send(encode(sample))
	c.yields(c.pull(), sample)
	c.signal(wire.KindEnd)
	c.finishes(rpc.OK)
	s.awaitEvent("stop")
	s.awaitClose()
	require(s.exits() == 0, "the plugin ended with %v, not status 0", s.cmd.ProcessState)
}

func (s *session) orphan() {
	s.abandon()
	if !s.waitFor(exitLimit, s.exited, nil) {
		panic(&breach{reason: fmt.Sprintf("the plugin still runs %v after its connection ended", exitLimit), late: true})
	}
}

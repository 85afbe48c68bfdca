package conform

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/pluginart/pluginart/conformance/go/api"
	"github.com/pluginart/pluginart/internal/wire"
)

// These have no meaning in version 1.
const (
	futureKind wire.Kind  = 200
	futureFlag wire.Flags = 0x40
	futureTag             = 200
)

var sample = &api.Message{Text: "héllo, 世界 🙂", Number: math.MinInt64, Data: pattern(37)}

var frameRules = []Rule{
	{"frames/bytewise", "frames may arrive a byte at a time", 0, func(s *session) {
		c := s.prepare("Echo", 0, wire.Call{})
		for _, b := range slices.Concat(c.opening(), c.data(encode(sample))) {
			s.write([]byte{b})
			time.Sleep(time.Millisecond) // Or the plugin would read many at once.
		}
		c.returns(sample)
	}},
	{"frames/together", "the frames of several calls may arrive in one read, at any alignment", 0, func(s *session) {
		message := &api.Message{Number: math.MaxInt64, Reals: []float64{0.1, math.Inf(-1), math.MaxFloat64}}
		var calls []*call
		var frames [][]byte
		for shift := range 8 {
			c := s.prepare("Echo", 0, wire.Call{Metadata: map[string]string{"shift": strings.Repeat(".", shift)}})
			calls, frames = append(calls, c), append(frames, c.opening(), c.data(encode(message)))
		}
		s.write(frames...)
		for _, c := range calls {
			c.returns(message)
		}
	}},
	{"frames/interleaved", "a message may be cut anywhere, with other calls between its frames", 0, func(s *session) {
		c, message := s.open("Echo", 0, wire.Call{}), encode(sample)
		for _, piece := range [][]byte{message[:3], nil, message[3:]} {
			s.write(frame(wire.KindData, wire.More, c.id, piece))
			s.echo(&api.Message{Text: "between"})
		}
		s.write(c.data(nil))
		c.returns(sample)
	}},
	{"frames/unknown-flags", "unknown flags and the header's spare bytes are ignored", 0, func(s *session) {
		c := s.prepare("Echo", futureFlag, wire.Call{})
		data := frame(wire.KindData, futureFlag, c.id, encode(sample))
		data[6], data[7] = 0xff, 0xff
		s.write(c.opening(), data)
		c.returns(sample)
	}},
	{"frames/unknown-field", "a field with an unknown tag is skipped", 0, func(s *session) {
		c := s.prepare("Echo", 0, wire.Call{})
		fields := append([]byte{futureTag, 3, 0, 0, 0, 1, 2, 3}, c.opening()[wire.HeaderSize:]...)
		s.write(frame(wire.KindCall, 0, c.id, fields), c.data(encode(sample)))
		c.returns(sample)
	}},
	{"frames/skippable", "a skippable frame of an unknown kind is skipped", 0, func(s *session) {
		s.write(frame(futureKind, wire.Skippable, 99, pattern(wire.MaxPayload)))
	}},
	{"frames/late", "frames for a call that has ended are dropped", 0, func(s *session) {
		c := s.unary("Echo", wire.Call{}, encode(sample))
		c.returns(sample)
		s.write(c.data(empty), frame(wire.KindEnd, 0, c.id, nil))
		c.grant(1)
		c.signal(wire.KindCancel)
	}},
	{"frames/ids", "call ids may have gaps, and reach 2^53 - 1", lastUse, func(s *session) {
		for _, id := range []uint64{1<<32 + 1, maxID} {
			s.nextID = id
			s.echo(sample)
		}
	}},
}

var abortRules = []Rule{
	aborts("length", "a frame longer than 65,536 bytes", func(*session) []byte {
		long := frame(futureKind, wire.Skippable, 0, pattern(wire.MaxPayload))
		binary.LittleEndian.PutUint32(long, wire.MaxPayload+1)
		return append(long, 0)
	}),
	aborts("kind", "an unknown kind that is not skippable", func(*session) []byte { return frame(futureKind, 0, 0, nil) }),
	aborts("field", "a field that runs past its frame", func(s *session) []byte {
		c := s.prepare("Echo", 0, wire.Call{})
		return frame(wire.KindCall, 0, c.id, append(c.opening()[wire.HeaderSize:], futureTag, 9, 0, 0, 0))
	}),
	aborts("hello", "a second HELLO", func(*session) []byte { return frame(wire.KindHello, 0, 0, []byte("{}")) }),
	aborts("order", "a call id out of order", func(s *session) []byte {
		overtaken := s.prepare("Echo", 0, wire.Call{})
		s.echo(sample)
		return overtaken.opening()
	}),
	aborts("unopened", "a frame for a call that was never opened", func(s *session) []byte { return frame(wire.KindData, 0, s.nextID, empty) }),
	{"abort/truncated", "a frame cut short by the end of the connection is not acted on", lastUse, func(s *session) {
		// What does arrive is a whole message, followed by some of its padding.
		c := s.prepare("Echo", 0, wire.Call{})
		data := c.data(append(encode(sample), make([]byte, 16)...))
		s.write(c.opening(), data[:len(data)-8])
		must(s.closeWrite())
		s.awaitClose()
		require(len(c.messages) == 0, "Echo answered a request that never arrived whole")
	}},
}

func aborts(name, what string, broken func(*session) []byte) Rule {
	return Rule{"abort/" + name, what + " ends the connection with ABORT", lastUse, func(s *session) {
		frames := broken(s)
		s.nextID += 2
		after := s.prepare("Echo", 0, wire.Call{})
		s.write(frames, after.opening(), after.data(empty))
		s.await("ABORT", func() bool { return s.abort != nil || after.result != nil })
		require(s.abort != nil, "the plugin went on to serve the next call")
		s.awaitClose()
	}}
}

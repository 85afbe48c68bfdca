package conform

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/pluginart/pluginart/internal/wire"
)

const maxID = 1<<53 - 1

// take records what the plugin sent. Broken framing fails whichever rule is running.
func (s *session) take(a arrival) {
	f := a.frame
	s.received += wire.HeaderSize + len(f.Payload)
	switch {
	case errors.Is(a.err, wire.ErrProtocol):
		failf("%v", a.err)
	case a.err != nil:
		s.lost = a.err
		return
	case a.hello != nil:
		s.hello = a.hello
		return
	}
	require(s.received <= maxReceived, "the plugin sent more than %d bytes during one rule", maxReceived)
	require(f.ID <= maxID, "a frame has the id %d, which is not below 2^53", f.ID)
	switch f.Kind {
	case wire.KindCall:
		s.takeCall(f)
	case wire.KindData, wire.KindEnd, wire.KindResult, wire.KindCancel, wire.KindCredit:
		c := s.calls[f.ID]
		require(c != nil, "a frame of kind %d names call %d, which was never opened", f.Kind, f.ID)
		c.take(f)
	case wire.KindPong:
		require(f.ID <= s.lastPing, "a PONG has the id %d, which no PING had", f.ID)
		if s.lastPong = f.ID; f.ID == 0 {
			s.lastPong = s.lastPing
		}
	case wire.KindPing:
		s.owed = append(s.owed, frame(wire.KindPong, 0, f.ID, nil))
	case wire.KindGoodbye:
		s.goodbye = true
	case wire.KindAbort:
		s.abort = new(string(f.Payload))
	case wire.KindContract:
		s.contracts[f.ID] = append(s.contracts[f.ID], f.Payload...)
	case wire.KindKeep:
		s.keeps = append(s.keeps, f.ID)
	case wire.KindHello:
		failf("the plugin sent a second HELLO")
	default:
		require(f.Flags&wire.Skippable != 0, "a frame has the unknown kind %d, and is not skippable", f.Kind)
	}
}

func (s *session) takeCall(f wire.Frame) {
	require(f.ID%2 == 0 && f.ID > s.lastID, "the plugin opened call %d after call %d; its ids are even, and rise", f.ID, s.lastID)
	c := &call{session: s, id: f.ID, flags: f.Flags, credit: s.hello.Window}
	plugin, method, err := c.header.Parse(f.Payload)
	require(err == nil, "the plugin's CALL: %v", err)
	c.plugin, c.method, c.contract = string(plugin), string(method), s.contracts[c.header.Contract]
	s.lastID, s.calls[f.ID], s.asked = f.ID, c, append(s.asked, c)
}

func (c *call) take(f wire.Frame) {
	ours := c.id%2 == 1
	require(c.result == nil && !c.cancelled, "a frame of kind %d came after the plugin's last frame of %s", f.Kind, c)
	require(f.Kind != wire.KindResult || ours, "the plugin sent the RESULT of its own call %d", c.id)
	require(f.Kind != wire.KindEnd && f.Kind != wire.KindCancel || !ours, "the plugin sent END or CANCEL for the host's call %d", c.id)
	more := f.Flags&wire.More != 0
	switch f.Kind {
	case wire.KindData:
		if c.partial = append(c.partial, f.Payload...); !more {
			c.messages, c.partial = append(c.messages, c.partial), nil
		}
	case wire.KindResult:
		if c.partialResult = append(c.partialResult, f.Payload...); !more {
			c.result = new(wire.Result)
			err := c.result.Parse(c.partialResult)
			require(err == nil, "the RESULT of %s: %v", c, err)
		}
	case wire.KindCredit:
		require(len(f.Payload) == 4, "a CREDIT has %d bytes, not 4", len(f.Payload))
		c.credit += int(binary.LittleEndian.Uint32(f.Payload))
	case wire.KindEnd:
		c.ended = true
	default:
		c.cancelled = true
	}
}

// answerNotices sends what the plugin is owed whatever the rule: PONGs, and replies to Observer.Notify.
func (s *session) answerNotices() {
	s.asked = slices.DeleteFunc(s.asked, func(c *call) bool {
		if c.method != observer+"Notify" || len(c.messages) == 0 {
			return false
		}
		s.events = append(s.events, c.next().Text)
		s.owed = append(s.owed, c.data(empty), c.resultFrame(wire.Result{}))
		return true
	})
	if owed := s.owed; len(owed) > 0 {
		s.owed = nil
		s.write(owed...)
	}
}

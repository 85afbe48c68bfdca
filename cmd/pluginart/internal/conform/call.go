package conform

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pluginart/pluginart/conformance/go/api"
	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// The prefixes of method names.
const (
	subject  = "pluginart.conformance.Subject/"
	observer = "pluginart.conformance.Observer/"
)

const bothStream = wire.ClientStreams | wire.ServerStreams

var empty = encode(&api.Empty{})

// call is a call of either side, with what the plugin has sent for it.
type call struct {
	session        *session
	id             uint64
	flags          wire.Flags
	plugin, method string
	header         wire.Call
	contract       []byte // the CONTRACT that had come for it when it was opened

	credit                 int // what the host may still stream
	messages               [][]byte
	partial, partialResult []byte
	result                 *wire.Result
	ended, cancelled       bool
}

func (c *call) String() string { return fmt.Sprintf("%.100s", strings.TrimPrefix(c.method, subject)) }

func encode(m codec.Message) []byte {
	b, err := codec.Marshal(m)
	must(err)
	return b
}

func text(s string) []byte { return encode(&api.Message{Text: s}) }

// pattern returns bytes in which a piece that is lost or moved shows.
func pattern(size int) []byte {
	period := make([]byte, 251)
	for i := range period {
		period[i] = byte(i)
	}
	return bytes.Repeat(period, size/len(period)+1)[:size]
}

func cost(message []byte) int { return len(message) + wire.MessageOverhead }

// prepare returns a call that is not yet sent. A method with no slash is Subject's.
func (s *session) prepare(method string, flags wire.Flags, header wire.Call) *call {
	if !strings.Contains(method, "/") {
		method = subject + method
	}
	c := &call{session: s, id: s.nextID, flags: flags, method: method, header: header, credit: s.hello.Window}
	s.calls[c.id] = c
	s.nextID += 2
	return c
}

func (c *call) opening() []byte {
	service, method, _ := strings.Cut(c.method, "/")
	return c.header.Append(nil, c.id, c.flags, "", service, method)
}

func (c *call) data(message []byte) []byte { return frame(wire.KindData, 0, c.id, message) }

func (c *call) resultFrame(r wire.Result) []byte { return frame(wire.KindResult, 0, c.id, r.Payload()) }

// open sends a call and its first requests in one write.
func (s *session) open(method string, flags wire.Flags, header wire.Call, requests ...[]byte) *call {
	c := s.prepare(method, flags, header)
	frames := [][]byte{c.opening()}
	for _, request := range requests {
		frames = append(frames, c.data(request))
	}
	s.write(frames...)
	return c
}

func (s *session) unary(method string, header wire.Call, request []byte) *call {
	return s.open(method, 0, header, request)
}

// send streams a message, once there is credit.
func (c *call) send(message []byte) {
	c.session.await("CREDIT for "+c.String(), func() bool { return c.credit > 0 || c.result != nil })
	c.credit -= cost(message)
	c.session.write(c.data(message))
}

func (c *call) signal(kind wire.Kind) { c.session.write(frame(kind, 0, c.id, nil)) }

func (c *call) grant(n int) {
	c.session.write(frame(wire.KindCredit, 0, c.id, binary.LittleEndian.AppendUint32(nil, uint32(n))))
}

// next waits for a message of the plugin, and takes it.
func (c *call) next() *api.Message {
	if len(c.messages) == 0 {
		c.session.await("a message of "+c.String(), func() bool { return len(c.messages) > 0 || c.result != nil || c.ended || c.cancelled })
	}
	if len(c.messages) == 0 && c.result != nil {
		failf("%s ended with %s before a message that was due", c, outcome(c.result))
	}
	require(len(c.messages) > 0, "the plugin ended %s before a message that was due", c)
	m := new(api.Message)
	c.decode(c.messages[0], m)
	c.messages = c.messages[1:]
	return m
}

// pull is next for a stream: it returns the message's credit.
func (c *call) pull() *api.Message {
	c.session.await("a message of "+c.String(), func() bool { return len(c.messages) > 0 || c.result != nil || c.ended || c.cancelled })
	if len(c.messages) > 0 {
		c.grant(cost(c.messages[0]))
	}
	return c.next()
}

func (c *call) decode(b []byte, m codec.Message) {
	err := codec.Unmarshal(b, m)
	require(err == nil, "a message of %s does not decode: %v", c, err)
}

func outcome(r *wire.Result) string {
	if r.Code == 0 {
		return "success"
	}
	return fmt.Sprintf("%v (%.200q)", rpc.Code(r.Code), r.Message)
}

// endsWith waits for the RESULT, which must have the code.
func (c *call) endsWith(code rpc.Code) *wire.Result {
	c.session.await("the RESULT of "+c.String(), func() bool { return c.result != nil })
	require(c.result.Code == uint64(code), "%s ended with %s, not %v", c, outcome(c.result), code)
	return c.result
}

// failsFrom is endsWith for a failure whose origin the protocol fixes.
func (c *call) failsFrom(origin uint64, code rpc.Code) *wire.Result {
	r := c.endsWith(code)
	require(r.Origin == origin, "%s failed with the origin %d, not %d", c, r.Origin, origin)
	return r
}

// succeeds waits for the success of a call with one reply, and returns that.
func (c *call) succeeds() []byte {
	c.endsWith(rpc.OK)
	require(len(c.messages) == 1 && c.partial == nil, "%s succeeded with %d replies, not 1", c, len(c.messages))
	return c.messages[0]
}

// finishes waits for the end of a stream of replies that have all been taken.
func (c *call) finishes(code rpc.Code) {
	c.endsWith(code)
	require(len(c.messages) == 0, "%s sent %d replies too many", c, len(c.messages))
}

// returns waits for a single reply that equals want.
func (c *call) returns(want *api.Message) {
	c.succeeds()
	c.yields(c.next(), want)
}

func (c *call) yields(got, want *api.Message) {
	require(got.Text == want.Text, "a message of %s has the text %.100q, not %.100q", c, got.Text, want.Text)
	require(got.Number == want.Number, "a message of %s has the number %d, not %d", c, got.Number, want.Number)
	require(len(got.Data) == len(want.Data), "a message of %s has %d bytes of data, not %d", c, len(got.Data), len(want.Data))
	require(bytes.Equal(got.Data, want.Data), "a message of %s has other data than it should", c)
	require(slices.Equal(got.Reals, want.Reals), "a message of %s has other reals than %v", c, want.Reals)
}

func (s *session) echo(m *api.Message) { s.unary("Echo", wire.Call{}, encode(m)).returns(m) }

func (s *session) inspect(header wire.Call) *api.Report {
	c, report := s.unary("Inspect", header, empty), new(api.Report)
	c.decode(c.succeeds(), report)
	return report
}

// observe inspects the plugin until a report satisfies holds.
func (s *session) observe(what string, holds func(*api.Report) bool) {
	deadline := time.Now().Add(s.timeout)
	for gap := time.Millisecond; !holds(s.inspect(wire.Call{})); gap = min(2*gap, quiet) {
		require(time.Now().Before(deadline), "waited %v for %s", s.timeout, what)
		s.pause(gap)
	}
}

// begin opens a call whose handler is counted, and waits for that to run.
func (s *session) begin(method string, flags wire.Flags, header wire.Call, requests ...[]byte) *call {
	before := s.inspect(wire.Call{}).Begun
	c := s.open(method, flags, header, requests...)
	s.observe("the handler of "+method+" to begin", func(r *api.Report) bool {
		if c.result != nil {
			failf("%s ended with %s", c, outcome(c.result))
		}
		return r.Begun > before
	})
	return c
}

func (s *session) awaitHandlers(cause string) {
	s.observe("the handler to end after "+cause, func(r *api.Report) bool { return r.Ended == r.Begun })
}

// block returns once a handler keeps its thread, for longer than any rule waits.
func (s *session) block() {
	s.unary("Block", wire.Call{}, encode(&api.Message{Number: (s.timeout + 2*exitLimit).Milliseconds()}))
	s.awaitEvent("block")
	s.pause(quiet)
}

func (s *session) awaitEvent(event string) {
	s.await(fmt.Sprintf("Observer.Notify(%q)", event), func() bool { return slices.Contains(s.events, event) })
}

// callback waits for the call that the handler of cause must make.
func (s *session) callback(cause *call, method string) *call {
	s.await("the plugin to call "+method, func() bool { return len(s.asked) > 0 || cause.result != nil })
	if len(s.asked) == 0 {
		failf("%s ended with %s, and did not call %s", cause, outcome(cause.result), method)
	}
	c := s.asked[0]
	s.asked = s.asked[1:]
	require(c.method == method, "the plugin called %.200q, not %s", c.method, method)
	return c
}

// answer ends a call of the plugin with one reply.
func (c *call) answer(reply []byte, concerns ...string) {
	c.session.write(c.data(reply), c.resultFrame(wire.Result{Concerns: concerns}))
}

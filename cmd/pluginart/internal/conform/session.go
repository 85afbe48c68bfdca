package conform

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/pluginart/pluginart/conformance/go/api"
	"github.com/pluginart/pluginart/internal/sandbox"
	"github.com/pluginart/pluginart/internal/wire"
)

const (
	// The host's limits are small, so that reaching them is cheap.
	maxMessage = 7 << 20
	window     = 16 << 10
	// maxReceived bounds what the plugin may send during one rule.
	maxReceived = 128 << 20
	// exitLimit is how soon a plugin must exit once its connection has ended.
	exitLimit = 2 * time.Second
	// quiet is how long a rule looks for something that must not happen.
	quiet = 100 * time.Millisecond
	// pollInterval paces the checks of what no frame announces.
	pollInterval = 10 * time.Millisecond
)

// session is the host's end of one process. Only the goroutine that runs the
// rules uses it, and frames are taken in only while that waits.
type session struct {
	*process
	ctx       context.Context
	command   []string
	rights    *sandbox.Rights
	transport string
	timeout   time.Duration

	arrivals chan arrival
	closed   chan struct{}
	lost     error // why nothing more will arrive
	received int
	hello    *wire.Hello

	calls          map[uint64]*call
	nextID, lastID uint64   // of the host and of the plugin
	asked          []*call  // calls of the plugin that no rule has taken yet
	events         []string // the texts of Observer.Notify
	owed           [][]byte // frames to send once no write is under way
	contracts      map[uint64][]byte
	lastPing       uint64
	lastPong       uint64
	keeps          []uint64
	goodbye        bool
	abort          *string
}

type arrival struct {
	hello *wire.Hello
	frame wire.Frame
	err   error
}

func newSession(r *runner) *session {
	return &session{
		ctx: r.ctx, command: r.opts.Command, rights: r.opts.Sandbox, transport: r.transport, timeout: r.opts.Timeout,
		arrivals: make(chan arrival, 64), closed: make(chan struct{}),
		calls: map[uint64]*call{}, contracts: map[uint64][]byte{}, nextID: 1,
	}
}

func (s *session) launch() {
	var err error
	s.process, err = startProcess(s.ctx, s.command, s.transport, s.rights)
	must(err)
	if s.transport != "" {
		go s.read()
	}
}

func (s *session) read() {
	var r wire.Reader
	var a arrival
	for a.hello, a.err = r.ReadHello(s.from, &s.stdout); ; a.hello = nil {
		select {
		case s.arrivals <- a:
		case <-s.closed:
			return
		}
		if a.err != nil {
			return
		}
		a.frame, a.err = r.Read(s.from)
		a.frame.Payload = bytes.Clone(a.frame.Payload)
	}
}

func (s *session) close() {
	close(s.closed)
	if s.process != nil {
		s.kill()
		s.abandon()
	}
}

// start does what a host does before its first call.
func (s *session) start() {
	s.launch()
	s.greet(frame(wire.KindHello, 0, 0, hostHello(nil)))
	s.unary("/$start", wire.Call{}, nil).succeeds()
}

// hostHello returns the host's usual HELLO, with keys added or, if nil, removed.
func hostHello(changes map[string]any) []byte {
	contract := api.ObserverInfo.Contract
	hello := map[string]any{
		"services":          []wire.Service{{Name: api.ObserverInfo.Name, Hash: contract.Hash}},
		"contracts":         map[string]string{contract.Hash: contract.Descriptor},
		"max_message_bytes": maxMessage,
		"window":            window,
		"runtime":           "conform",
		"plugin":            "subject",
	}
	for key, value := range changes {
		if hello[key] = value; value == nil {
			delete(hello, key)
		}
	}
	payload, err := json.Marshal(hello)
	must(err)
	return payload
}

func (s *session) greet(frames ...[]byte) {
	s.write(append([]byte(wire.Magic), wire.Version))
	s.write(frames...)
	s.await("the magic and HELLO", func() bool { return s.hello != nil })
	if refusal := s.hello.Error; refusal != nil {
		failf("the plugin refused the host: %.200q", refusal.Message)
	}
}

func (s *session) beginRule() {
	s.received = 0
	if s.process != nil {
		s.stdout.reset()
		s.stderr.reset()
	}
}

// settle makes one more call, so that the harm a rule did is not put down to the next.
func (s *session) settle() {
	s.inspect(wire.Call{})
	if len(s.asked) > 0 {
		failf("the plugin made a call that nothing asked for: %.200q", s.asked[0].method)
	}
}

// lastWords ends the process and returns the end of its output.
func (s *session) lastWords() (lines []string) {
	const most, longest = 8, 300
	if s.process == nil {
		return nil
	}
	s.kill()
	// Only a child that left the group can keep a pipe open.
	defer time.AfterFunc(time.Second, s.abandon).Stop()
	s.pumps.Wait()
	all := s.output()
	for _, line := range all[max(0, len(all)-most):] {
		lines = append(lines, strings.ToValidUTF8(line[:min(len(line), longest)], "?"))
	}
	return lines
}

func frame(kind wire.Kind, flags wire.Flags, id uint64, payload []byte) []byte {
	return wire.Frame{Kind: kind, Flags: flags, ID: id, Payload: payload}.Append(nil)
}

// write sends the parts in one write, and takes frames in meanwhile. If the
// plugin has closed its end, the next wait says so.
func (s *session) write(parts ...[]byte) {
	written := make(chan struct{})
	go func() {
		defer close(written)
		_, _ = s.to.Write(bytes.Join(parts, nil))
	}()
	require(s.waitFor(s.timeout, written, nil), "waited %v for the plugin to read", s.timeout)
}

// waitFor takes frames in until the channel closes or the condition holds,
// either of which may be nil. It reports whether that happened in time.
func (s *session) waitFor(limit time.Duration, done <-chan struct{}, holds func() bool) bool {
	deadline, poll := time.NewTimer(limit), time.NewTicker(pollInterval)
	defer deadline.Stop()
	defer poll.Stop()
	for holds == nil || !holds() {
		select {
		case a := <-s.arrivals:
			s.take(a)
		case <-done:
			return true
		case <-poll.C:
		case <-deadline.C:
			return false
		case <-s.ctx.Done():
			panic(fatal{})
		}
	}
	return true
}

// await waits for something that needs the connection.
func (s *session) await(what string, holds func() bool) {
	inTime := s.waitFor(s.timeout, nil, func() bool {
		s.answerNotices()
		if holds() {
			return true
		}
		if s.lost != nil {
			failf("waited for %s, but %s", what, s.whyLost())
		}
		return false
	})
	require(inTime, "waited %v for %s", s.timeout, what)
}

func (s *session) pause(d time.Duration) { s.waitFor(d, nil, nil) }

func (s *session) whyLost() string {
	switch {
	case s.abort != nil:
		return fmt.Sprintf("the plugin sent ABORT: %.200q", *s.abort)
	case errors.Is(s.lost, io.ErrUnexpectedEOF):
		return "the connection ended inside a frame"
	case s.waitFor(exitLimit, s.exited, nil):
		return fmt.Sprintf("the plugin ended (%v)", s.cmd.ProcessState)
	}
	return "the plugin closed the connection"
}

func (s *session) awaitClose() {
	s.await("the plugin to close the connection", func() bool { return s.lost != nil })
}

// exits waits for the process to end, and returns its status.
func (s *session) exits() int {
	require(s.waitFor(s.timeout, s.exited, nil), "waited %v for the plugin to exit", s.timeout)
	return s.cmd.ProcessState.ExitCode()
}

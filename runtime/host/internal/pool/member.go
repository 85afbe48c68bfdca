package pool

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/host/internal/contract"
	"github.com/pluginart/pluginart/runtime/internal/conn"
)

// Gate counts the calls that pass it, until it is shut.
type Gate struct {
	// Open ends when the gate is shut, and Quiet when the calls have then left.
	Open, Quiet context.Context
	shut        context.CancelCauseFunc
	hush        context.CancelFunc
	calls       atomic.Int64
}

// NewGate returns an open gate.
func NewGate() *Gate {
	g := new(Gate)
	g.Open, g.shut = context.WithCancelCause(context.Background())
	g.Quiet, g.hush = context.WithCancel(context.Background())
	return g
}

// Enter counts a call, which must then leave, and reports whether the gate is open.
// It counts first, so that whoever shuts the gate misses no call.
func (g *Gate) Enter() (open bool) {
	g.calls.Add(1)
	return g.Open.Err() == nil
}

// Leave ends what Enter began.
func (g *Gate) Leave() {
	if g.calls.Add(-1) == 0 && g.Open.Err() != nil {
		g.hush()
	}
}

// Shut ends Open. Only the first cause counts.
func (g *Gate) Shut(cause error) {
	g.Enter()
	g.shut(cause)
	g.Leave()
}

// Calls returns how many have entered and not left.
func (g *Gate) Calls() int { return int(g.calls.Load()) }

// Member is a process as calls see it. Once its gate is shut, only its own work reaches it.
// Its supervisor sets the fields before any call can.
type Member struct {
	*Gate
	Conn  *conn.Conn
	Offer *contract.Set
	// Compatible accepts callers whose contract differs from the offer in a safe way.
	Compatible bool
	// Address is that of a server, which passes calls on to a process that it may lose.
	Address string
	// Program changes when the plugin's code does. It is empty if unknown.
	Program string
	// Advise adds to the message of a handler's error, unless it is nil.
	Advise func(message string) string

	touched atomic.Bool
	ended   chan struct{}
	end     sync.Once
	cause   error
}

// NewMember returns a member with an open gate.
func NewMember() *Member { return &Member{Gate: NewGate(), ended: make(chan struct{})} }

// Used reports whether it has a call, or has had one since the last time that was asked.
func (m *Member) Used() bool { return m.Calls() > 0 || m.touched.Swap(false) }

// End tells the calls that were cut off what became of the process.
func (m *Member) End(cause error) {
	m.Shut(nil)
	m.end.Do(func() {
		m.cause = cause
		close(m.ended)
	})
}

func (m *Member) release() {
	if !m.touched.Load() {
		m.touched.Store(true)
	}
	m.Leave()
}

// gone reports whether the process is lost or leaving, which its supervisor may not have seen yet.
func (m *Member) gone() bool { return closed(m.Conn.Done()) || closed(m.Conn.Leaving()) }

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

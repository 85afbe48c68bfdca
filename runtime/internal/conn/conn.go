// Package conn is the symmetric, multiplexed connection of docs/protocol.md.
//
// Waking a thread costs more than all else in a call, so a lone call wakes
// nobody: the caller writes its request and reads its own reply, and a quick
// handler runs on the goroutine that read the request. read.go says how the
// connection is still read at all times.
//
// One mutex guards a connection, and is never held over I/O or a handler. A function
// returns with it as it found it; wait, await, flush and fill let go of it meanwhile.
package conn

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// ErrClosed is the Err of a connection that this side closed.
var ErrClosed = errors.New("the connection was closed")

// Options set up one side of a connection. The zero value serves nothing.
type Options struct {
	// Services are named in the handshake.
	Services []*rpc.ServiceInfo
	// Handler serves the peer's calls. A call's Method.Service.Contract is the
	// contract that the peer announced for it, or nil. To pass a call on, hand
	// the same context and Method to another connection.
	Handler rpc.Conn
	// Release is called with the method $release when a configuration that
	// Handler prepared is dropped. A Mux does the right thing with it.
	Release rpc.Conn
	// Peer says who the other side is, in the frame of each of Handler's calls.
	Peer any
	// Log, if not nil, takes the panics of users' code, and errors then hold no stack.
	Log *slog.Logger
	// Version is sent in the handshake, and Features beside the connection's own.
	Version  string
	Features []string
	// Plugin and Token are sent by a host in the handshake.
	Plugin, Token string
	// MaxMessageBytes is the largest message. With 0, a host takes the default
	// and a plugin takes the host's.
	MaxMessageBytes int
	// MaxCalls is how many calls this side takes at once, and for a host also
	// how many it makes. It defaults to 1024.
	MaxCalls int
	// ConfigLifetime is how long this side trusts an unused token. It defaults to an hour.
	ConfigLifetime time.Duration
	// SharedMemory, if not nil, is used if the peer agrees. The handshake closes it either way.
	SharedMemory *transport.SharedMemory
	// Stray takes what a plugin writes before the magic. If nil, that is an error.
	Stray io.Writer
	// AnnounceContracts leaves the checking of this side's calls to the peer.
	AnnounceContracts bool
	// OnRoom is called, with no lock held, when room is freed after a Reserve has failed.
	OnRoom func()
	// OnKeep is called, in order, for each KEEP frame. It must not block or use the connection.
	OnKeep func(keep bool)
}

// Conn is one side of a connection. It is safe for concurrent use.
type Conn struct {
	opts                   Options
	isHost                 bool
	peer                   *wire.Hello
	services               []*rpc.ServiceInfo
	maxMessage             int
	window                 int  // the credit that each stream towards this side starts with
	outlive, settle, sizes bool // features in use
	details                bool
	done, leaving          chan struct{}

	transport transport.Transport
	tryWriter transport.TryWriter // these three are nil if the transport lacks them
	gatherer  transport.Gatherer
	poller    transport.Poller
	closeOnce sync.Once

	room    room
	tokens  tokens
	configs configs

	mu sync.Mutex
	reader
	writer
	contracts
	life
	err                       error
	outgoing                  map[uint64]*outgoing
	lingering                 map[uint64]usage // calls given up, whose handlers may still run
	incoming                  map[uint64]*incoming
	nextID, lastPeerID        uint64
	handlers                  int // incoming calls whose handlers have not returned
	held                      int // bytes that they hold past their allowances
	widened                   int // those whose window has been widened
	saidGoodbye, heardGoodbye bool
	leavingReason             string
	idle                      signal // raised when calls end or the write queue empties
}

// PeerVersion returns the peer's Options.Version.
func (c *Conn) PeerVersion() string { return c.peer.Version }

// PeerHello returns what the peer said in the handshake, which must not be changed.
func (c *Conn) PeerHello() *wire.Hello { return c.peer }

// Leaving is closed if the peer says goodbye first, before any call is refused for that.
func (c *Conn) Leaving() <-chan struct{} { return c.leaving }

// LeavingReason returns the text of that goodbye.
func (c *Conn) LeavingReason() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.leavingReason
}

// Services returns what the peer serves.
func (c *Conn) Services() []*rpc.ServiceInfo { return c.services }

// SharedMemory reports whether frames go through shared memory.
func (c *Conn) SharedMemory() bool { return c.gatherer != nil }

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.done }

// Err returns why the connection ended, or nil. It is io.EOF if the peer closed
// it, and wraps wire.ErrProtocol if the peer broke the rules.
func (c *Conn) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}

// Start runs the plugin's start hook.
func (c *Conn) Start(ctx context.Context) error {
	return c.Invoke(ctx, builtin("", &rpc.ServiceInfo{}, scope.MethodStart, nil))
}

func builtin(plugin string, service *rpc.ServiceInfo, name string, request []byte) *rpc.Call {
	return &rpc.Call{
		Method:  &rpc.Method{Service: service, Name: name},
		Plugin:  plugin,
		Request: request,
		Reply:   func([]byte) error { return nil },
	}
}

// Keep asks the host not to stop this plugin when it is idle, or withdraws that.
func (c *Conn) Keep(keep bool) {
	f := wire.Frame{Kind: wire.KindKeep, Flags: wire.Skippable}
	if keep {
		f.ID = 1
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.post(f)
	c.flush()
}

// Goodbye tells the peer that this side is about to close, unless either has said so.
func (c *Conn) Goodbye(reason string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.saidGoodbye && !c.heardGoodbye {
		c.saidGoodbye = true
		c.post(wire.Frame{Kind: wire.KindGoodbye, Payload: []byte(clip(reason))})
		c.flush()
	}
}

// Drain waits until the handlers have returned, a host's own calls have ended,
// and all that is queued is written. That holds even after the connection ends.
func (c *Conn) Drain(ctx context.Context) error {
	c.mu.Lock()
	crossing := c.saidGoodbye && !c.isHost
	c.mu.Unlock()
	if crossing {
		// Calls that crossed our goodbye come before the pong, and so get their
		// refusal. If the ping fails, the wait below says why or has nothing to wait for.
		_ = c.Ping(ctx)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.handlers > 0 || c.isHost && len(c.outgoing) > 0 || c.unwritten() {
		if err := c.wait(ctx, c.idle.channel(), nil); err != nil {
			return err
		}
	}
	return nil
}

// Close ends the connection at once, but for an ABORT that is on its way. Open
// calls fail, and handlers are cancelled.
func (c *Conn) Close() error {
	c.mu.Lock()
	c.fail(ErrClosed)
	c.mu.Unlock()
	c.flushAbort()
	c.closeTransport()
	return nil
}

func (c *Conn) closeTransport() {
	c.closeOnce.Do(func() { _ = c.transport.Close() }) // Nothing can be done about a failure.
}

// abortGrace is how long a peer that broke the rules gets to read the reason.
const abortGrace = 250 * time.Millisecond

// fail ends the connection and every call on it. Only the first cause counts.
func (c *Conn) fail(cause error) {
	if c.err != nil {
		return
	}
	c.err = cause
	c.watchdog.Close()
	for _, out := range c.outgoing {
		c.endOutgoing(out, Lost, lost(cause))
	}
	for _, in := range c.incoming {
		c.abandon(in, lost(cause))
	}
	close(c.done)
	c.shorter.raise()
	c.idle.raise()
	if errors.Is(cause, wire.ErrProtocol) {
		c.queue = wire.Frame{Kind: wire.KindAbort, Payload: []byte(clip(cause.Error()))}.Append(c.queue)
	} else {
		c.queue = nil
	}
	go c.shut()
}

// shut writes a last ABORT if there is one, and frees what the connection holds.
func (c *Conn) shut() {
	c.flushAbort()
	c.closeTransport()
	c.configs.close()
}

func (c *Conn) flushAbort() {
	ctx, cancel := context.WithTimeout(context.Background(), abortGrace)
	defer cancel()
	c.mu.Lock()
	c.flush()
	for len(c.queue) > 0 || c.writing && errors.Is(c.err, wire.ErrProtocol) {
		if c.wait(ctx, c.idle.channel(), nil) != nil {
			break
		}
	}
	c.mu.Unlock()
}

// lost is the error of a call whose connection ended.
func lost(cause error) *rpc.Error {
	if errors.Is(cause, io.EOF) {
		return rpc.Errorf(rpc.Unavailable, "the other side closed the connection: %w", cause)
	}
	return rpc.Errorf(rpc.Unavailable, "connection lost: %w", cause)
}

// clip cuts text to what a frame holds.
func clip(text string) string {
	const mark = " [cut]"
	if len(text) <= wire.MaxPayload {
		return text
	}
	return text[:wire.MaxPayload-len(mark)] + mark
}

// signal wakes all who wait for something under the connection's mutex. It
// costs nothing while nobody waits.
type signal struct{ c chan struct{} }

func (s *signal) channel() <-chan struct{} {
	if s.c == nil {
		s.c = make(chan struct{})
	}
	return s.c
}

func (s *signal) raise() {
	if s.c != nil {
		close(s.c)
		s.c = nil
	}
}

// wait lets go of the mutex until a channel is ready or ctx ends.
func (c *Conn) wait(ctx context.Context, a, b <-chan struct{}) error {
	c.mu.Unlock()
	defer c.mu.Lock()
	select {
	case <-a:
	case <-b:
	case <-ctx.Done():
		return rpc.AsError(ctx.Err())
	}
	return nil
}

package secure

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"

	"github.com/pluginart/pluginart/runtime/internal/transport"
)

const (
	// maxSpare bounds the buffer that a connection keeps between writes.
	maxSpare = 1 << 20
	// maxPile is above any one write. Only answers to endless key updates reach it.
	maxPile = 128 << 20
)

// stream is a TLS connection as a transport.
//
// TLS cannot take up a write that was cut short, so it never sees one: it seals
// into memory, and the stream sends that itself, in one system call.
type stream struct {
	tls     *tls.Conn
	socket  *gatherer
	try     transport.TryWriter // nil if the socket cannot write without waiting
	explain func(error) error   // or nil

	// These belong to the writer.
	sealed, unsent []byte
	begun          bool // the bytes of the next Write are sealed already
}

// gatherer is a socket whose writes, once the handshake is over, only pile up.
type gatherer struct {
	net.Conn
	mu        sync.Mutex // A read may answer a key update.
	gathering bool
	pile      []byte
}

func (g *gatherer) Write(p []byte) (int, error) {
	if !g.gathering {
		return g.Conn.Write(p)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.pile) > maxPile {
		return 0, errors.New("too much waits to be written")
	}
	g.pile = append(g.pile, p...)
	return len(p), nil
}

// swap returns the pile, and starts the next one in spare.
func (g *gatherer) swap(spare []byte) []byte {
	if cap(spare) > maxSpare {
		spare = nil
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	pile := g.pile
	g.pile = spare[:0]
	return pile
}

func newStream(socket net.Conn, side func(net.Conn, *tls.Config) *tls.Conn, config *tls.Config) *stream {
	s := &stream{socket: &gatherer{Conn: socket}}
	s.tls = side(s.socket, config)
	return s
}

func (s *stream) handshake(ctx context.Context) error {
	err := s.tls.HandshakeContext(ctx)
	s.socket.gathering = true
	return err
}

func (s *stream) transport() transport.Transport {
	if s.try, _ = transport.Net(s.socket.Conn).(transport.TryWriter); s.try != nil {
		return tryingStream{s}
	}
	return s
}

func (s *stream) Read(p []byte) (int, error) {
	n, err := s.tls.Read(p)
	if err != nil && s.explain != nil {
		err = s.explain(err)
	}
	return n, err
}

// Close sends no closing alert, which could wait on the peer. Frames show a cut.
func (s *stream) Close() error { return s.socket.Close() }

func (s *stream) seal(p []byte) error {
	_, err := s.tls.Write(p)
	s.sealed = s.socket.swap(s.sealed)
	s.unsent = s.sealed
	return err
}

func (s *stream) Write(p []byte) (n int, err error) {
	if !s.begun {
		err = s.seal(p)
	}
	if s.begun = false; err == nil {
		_, err = s.socket.Conn.Write(s.unsent)
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

type tryingStream struct{ *stream }

// TryWrite counts nothing as written unless all is. The Write of p that must
// then follow sends what is left.
func (s tryingStream) TryWrite(p []byte) (int, error) {
	if err := s.seal(p); err != nil {
		return 0, err
	}
	n, err := s.try.TryWrite(s.unsent)
	if s.unsent = s.unsent[n:]; err != nil || len(s.unsent) > 0 {
		s.begun = err == nil
		return 0, err
	}
	return len(p), nil
}

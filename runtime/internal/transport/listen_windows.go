package transport

import (
	"crypto/rand"
	"net"
)

// NewToken returns a random secret.
func NewToken() (string, error) { return rand.Text(), nil }

// Listener accepts connections on a Unix socket.
type Listener struct{ inner net.Listener }

// Listen creates a Unix socket, which has the permissions of its folder.
func Listen(path string) (*Listener, error) {
	inner, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	return &Listener{inner}, nil
}

// Accept waits for a connection, or for Close.
func (l *Listener) Accept() (Transport, error) { return l.inner.Accept() }

// Close removes the socket.
func (l *Listener) Close() error { return l.inner.Close() }

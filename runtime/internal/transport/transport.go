// Package transport holds the byte streams that a connection runs over. Any
// io.ReadWriteCloser will do; the optional interfaces here let the connection
// spare a goroutine, and so the waking of a thread, on each call.
//
// It does not import package net, which would link the C library into every plugin.
package transport

import (
	"errors"
	"io"
)

// Transport is a byte stream. One Read may overlap one Write, and Close both.
type Transport = io.ReadWriteCloser

// TryWriter is a Transport that can write without waiting.
type TryWriter interface {
	// TryWrite writes as much of p as fits now. It does not overlap Write.
	TryWrite(p []byte) (int, error)
}

// Gatherer is a TryWriter that needs no system call, and can write from two places at once.
type Gatherer interface {
	// TryWriteBoth is TryWrite of head and then body.
	TryWriteBoth(head, body []byte) (int, error)
}

// Poller is a Transport that a caller can wait on itself, with a bell for when none does. Its Read never
// waits, and may return nothing. Only AwaitBell may overlap Read or the other methods.
type Poller interface {
	// Spin waits up to a few milliseconds for bytes, if that has been paying.
	// With yield it lets other goroutines run first. Begun says that the peer is in
	// mid-message, where it may pay though it does not otherwise.
	Spin(yield, begun bool)
	// SetBell has the peer's next write ring the bell. It reports false if Read has something already.
	SetBell() bool
	// ClearBell spares the peer the ringing.
	ClearBell()
	// AwaitBell waits for the bell, which may ring for nothing. It reports false if it never will again.
	AwaitBell() bool
}

// Net returns the transport for a network connection or a pollable file, and any other t as it is.
func Net(t Transport) Transport { return trying(t, t) }

// Pipes returns the transport that reads r and writes w.
func Pipes(r io.ReadCloser, w io.WriteCloser) Transport { return trying(pipes{r, w}, w) }

func trying(t Transport, w io.Writer) Transport {
	if try := newTryWriter(w); try != nil {
		return direct{t, try}
	}
	return t
}

type direct struct {
	Transport
	TryWriter
}

type pipes struct {
	r io.ReadCloser
	w io.WriteCloser
}

func (p pipes) Read(b []byte) (int, error)  { return p.r.Read(b) }
func (p pipes) Write(b []byte) (int, error) { return p.w.Write(b) }
func (p pipes) Close() error                { return errors.Join(closePipe(p.w), closePipe(p.r)) }

// Package transport holds the byte streams that a connection runs over. Any
// io.ReadWriteCloser will do; the optional interfaces here let the connection
// spare a goroutine, and so the waking of a thread, on each call.
//
// It does not import package net, which would link the C library into every plugin.
package transport

import (
	"errors"
	"io"
	"os"
	"time"
)

// Transport is a byte stream. One Read may overlap one Write, and Close both.
type Transport = io.ReadWriteCloser

// Interruptible is a Transport whose Read can be interrupted and taken up again.
type Interruptible interface {
	SetReadDeadline(time.Time) error
}

// TryWriter is a Transport that can write without waiting.
type TryWriter interface {
	// TryWrite writes as much of p as fits now. It does not overlap Write.
	TryWrite(p []byte) (int, error)
}

// Poller is a Transport that can see bytes arrive without a system call.
type Poller interface {
	// Poll spins briefly, if that has been paying, and reports whether Read
	// has bytes. With yield it lets other goroutines run first. Begun says that
	// the peer is in mid-message, where spinning may pay though it does not otherwise.
	Poll(yield, begun bool) bool
}

// Socket is the part of a net.Conn that a transport needs.
type Socket interface {
	Transport
	Interruptible
}

// Net returns the transport for a network connection or a pollable file.
func Net(s Socket) Transport {
	if w := newTryWriter(s); w != nil {
		return direct{s, w}
	}
	return s
}

type direct struct {
	Socket
	TryWriter
}

// Pipes returns the transport that reads r and writes w.
func Pipes(r io.ReadCloser, w io.WriteCloser) Transport {
	p := pipes{r, w}
	in, _ := r.(*os.File)
	if in == nil || in.SetReadDeadline(time.Time{}) != nil {
		return p
	}
	s := interruptiblePipes{p, in}
	if try := newTryWriter(w); try != nil {
		return direct{s, try}
	}
	return s
}

type pipes struct {
	r io.ReadCloser
	w io.WriteCloser
}

func (p pipes) Read(b []byte) (int, error)  { return p.r.Read(b) }
func (p pipes) Write(b []byte) (int, error) { return p.w.Write(b) }
func (p pipes) Close() error                { return errors.Join(p.w.Close(), p.r.Close()) }

type interruptiblePipes struct {
	pipes
	Interruptible
}

//go:build !linux

package transport

import (
	"errors"
	"os"
)

// SharedMemory exists only on Linux.
type SharedMemory struct{}

// NewSharedMemory fails with errors.ErrUnsupported.
func NewSharedMemory() (*SharedMemory, error) { return nil, errors.ErrUnsupported }

func inheritSharedMemory(int) *SharedMemory { return nil }

// File returns nil.
func (*SharedMemory) File() *os.File { return nil }

// Close does nothing.
func (*SharedMemory) Close() error { return nil }

// Fits returns false.
func (*SharedMemory) Fits(Transport) bool { return false }

// Rings returns the socket.
func (*SharedMemory) Rings(socket Transport, _, _ bool) Transport { return socket }

// Polled returns t.
func Polled(t Transport) Transport { return t }

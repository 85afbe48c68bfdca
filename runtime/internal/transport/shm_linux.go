package transport

import (
	"errors"
	"fmt"
	"math/bits"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	controlSize = 4096
	// ringSize holds a few large frames, yet adds little to resident memory.
	ringSize    = 256 << 10
	maxRingSize = 1 << 30
	sizeSeals   = unix.F_SEAL_SHRINK | unix.F_SEAL_GROW
)

// SharedMemory is memory for two rings, not yet in use. A nil one fits nothing.
type SharedMemory struct {
	mu   sync.Mutex
	file *os.File
	data []byte
}

// NewSharedMemory creates anonymous memory that no process can resize, so that
// a peer cannot turn an access into a fault.
func NewSharedMemory() (*SharedMemory, error) {
	const size = controlSize + 2*ringSize
	fd, err := unix.MemfdCreate("pluginart", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, fmt.Errorf("create shared memory: %w", err)
	}
	m := &SharedMemory{file: os.NewFile(uintptr(fd), "shared memory")}
	if err = unix.Ftruncate(fd, size); err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, sizeSeals|unix.F_SEAL_SEAL)
	}
	if err == nil {
		m.data, err = unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("set up shared memory: %w", err), m.Close())
	}
	return m, nil
}

// inheritSharedMemory maps the host's memory and closes its descriptor. It
// leaves alone a descriptor that is not sealed memory, as it may be someone else's.
func inheritSharedMemory(fd int) *SharedMemory {
	seals, err := unix.FcntlInt(uintptr(fd), unix.F_GET_SEALS, 0)
	if err != nil || seals&sizeSeals != sizeSeals {
		return nil
	}
	defer unix.Close(fd) //nolint:errcheck // The mapping outlives it.
	var stat unix.Stat_t
	if unix.Fstat(fd, &stat) != nil {
		return nil
	}
	ring := (stat.Size - controlSize) / 2
	if ring <= 0 || ring > maxRingSize || bits.OnesCount64(uint64(ring)) != 1 {
		return nil
	}
	data, err := unix.Mmap(fd, 0, controlSize+2*int(ring), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil
	}
	return &SharedMemory{data: data}
}

// File returns the descriptor for the child process. Close closes it.
func (m *SharedMemory) File() *os.File { return m.file }

// Close releases the descriptor, and the memory unless Rings has taken it. It may be repeated.
func (m *SharedMemory) Close() (err error) {
	if m == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.data != nil {
		err = unix.Munmap(m.data)
	}
	if m.file != nil {
		_ = m.file.Close() // The host may have closed it, once the child had it.
	}
	m.data = nil
	return err
}

// Fits reports whether the memory can be used with socket as its doorbell.
func (m *SharedMemory) Fits(socket Transport) bool {
	_, ok := socket.(direct)
	return ok && m != nil
}

// Rings returns the transport that carries bytes through the memory. It takes
// over the memory and the socket, which must fit. With naps, the peer can wake a futex.
func (m *SharedMemory) Rings(socket Transport, isHost, naps bool) Transport {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.data == nil {
		_ = socket.Close() // The memory was closed in mid-handshake, so the connection is lost.
		return socket
	}
	r := newRings(m.data, socket.(direct), isHost, naps)
	m.data = nil
	return r
}

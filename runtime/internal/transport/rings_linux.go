package transport

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pluginart/pluginart/internal/wire"
)

const (
	// writerNap bounds a writer's sleep, since the peer may never wake it.
	writerNap = 100 * time.Millisecond
	// maxTrySpins bounds how long TryWrite spins for room, which is cheaper than
	// leaving the rest to another goroutine.
	maxTrySpins = 3
)

// ring is this side's view of one direction. The peer can write anything to the
// shared words, so our own position is kept here and theirs is checked.
type ring struct {
	mu   sync.Mutex // held while the memory is in use, so that Close can unmap it
	data []byte
	pos  uint32
	spin spinner

	written, read              *atomic.Uint32
	readerSleeps, writerSleeps *atomic.Uint32
}

func (r *ring) attach(memory []byte, index int) {
	size := (len(memory) - controlSize) / 2
	word := func(offset int) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&memory[index*512+offset])) }
	r.data = memory[controlSize+index*size:][:size]
	r.written, r.read, r.readerSleeps, r.writerSleeps = word(0), word(128), word(256), word(384)
	r.spin = newSpinner()
}

func (r *ring) offset() uint32 { return r.pos & uint32(len(r.data)-1) }

// rings is a transport through shared memory. Its socket carries only wake-ups,
// and tells of the peer's death.
type rings struct {
	memory  []byte
	socket  direct
	closed  atomic.Bool
	in, out ring

	midMessage spinner
	napper     napper
	bell       [64]byte
	readErr    atomic.Pointer[error] // from the socket; returned once the ring is empty
	peerRead   uint32                // as last seen: looking costs a cache miss
}

func newRings(memory []byte, socket direct, isHost, naps bool) *rings {
	r := &rings{memory: memory, socket: socket, midMessage: newSpinner()}
	if naps {
		r.napper.slots = waiterSlots()
	}
	out := 1
	if isHost {
		out = 0
	}
	r.out.attach(memory, out)
	r.in.attach(memory, 1-out)
	r.out.spin.tireless = true // It waits only while a whole ring is unread, which bounds its waste.
	return r
}

var (
	errBadIndex = wire.Errorf("the peer wrote an impossible position into shared memory")
	doorbell    = []byte{0}
)

func (r *rings) Spin(yield, begun bool) {
	in := &r.in
	in.mu.Lock()
	defer in.mu.Unlock()
	spin := &in.spin
	if begun {
		spin = &r.midMessage
	}
	if !r.closed.Load() && !spin.until(in.written, in.pos, yield) {
		r.napper.nap(false, in.sleep)
	}
}

func (r *rings) SetBell() bool { return r.setBell(onBell) }
func (r *rings) ClearBell()    { r.setBell(awake) }

func (r *rings) setBell(to uint32) (empty bool) {
	in := &r.in
	in.mu.Lock()
	defer in.mu.Unlock()
	if r.closed.Load() || r.readErr.Load() != nil {
		return false
	}
	if in.readerSleeps.Load() != to {
		in.readerSleeps.Store(to)
	}
	if to == awake || in.written.Load() == in.pos {
		return true
	}
	in.readerSleeps.Store(awake)
	return false
}

func (r *rings) AwaitBell() bool {
	if _, err := r.socket.Read(r.bell[:]); err != nil {
		r.readErr.Store(new(err))
		return false
	}
	return true
}

func (r *rings) Read(p []byte) (int, error) {
	in := &r.in
	in.mu.Lock()
	defer in.mu.Unlock()
	if r.closed.Load() {
		return 0, os.ErrClosed
	}
	err := r.readErr.Load() // First, so that it hides no bytes that came before it.
	switch ready := in.written.Load() - in.pos; {
	case ready > uint32(len(in.data)):
		return 0, errBadIndex
	case ready > 0:
		return in.copyOut(p[:min(len(p), int(ready))]), nil
	case err != nil:
		return 0, *err
	}
	return 0, nil
}

func (r *ring) copyOut(p []byte) int {
	copy(p[copy(p, r.data[r.offset():]):], r.data)
	r.pos += uint32(len(p))
	r.read.Store(r.pos)
	r.wakeWriter()
	return len(p)
}

func (r *ring) wakeWriter() {
	if r.writerSleeps.Load() != 0 {
		r.writerSleeps.Store(0)
		futexWake(r.writerSleeps)
	}
}

func (r *rings) TryWrite(p []byte) (int, error) { return r.TryWriteBoth(p, nil) }

func (r *rings) TryWriteBoth(head, body []byte) (total int, err error) {
	out := &r.out
	out.mu.Lock()
	defer out.mu.Unlock()
	spins := 0
	for _, p := range [][]byte{head, body} {
		for len(p) > 0 {
			n, err := r.copyIn(p)
			if total, p = total+n, p[n:]; err != nil {
				return total, err
			}
			if len(p) == 0 {
				break
			}
			if spins++; spins > maxTrySpins || !out.spin.until(out.read, r.peerRead, false) {
				return total, nil
			}
		}
	}
	return total, nil
}

func (r *rings) Write(p []byte) (total int, err error) {
	out := &r.out
	out.mu.Lock()
	defer out.mu.Unlock()
	for napped := false; ; {
		n, err := r.copyIn(p[total:])
		if total += n; total == len(p) || err != nil {
			return total, err
		}
		// A peer that has read nothing for a whole nap is not worth a spin.
		if napped = napped && n == 0; n > 0 || !napped && out.spin.until(out.read, r.peerRead, false) {
			continue
		}
		napped = true
		if out.writerSleeps.Store(1); out.read.Load() == r.peerRead && !r.closed.Load() {
			futexWait(out.writerSleeps, 1, writerNap)
		}
		out.writerSleeps.Store(0)
	}
}

func (r *rings) copyIn(p []byte) (int, error) {
	if r.closed.Load() {
		return 0, os.ErrClosed
	}
	out := &r.out
	if len(out.data)-int(out.pos-r.peerRead) < len(p) {
		read := out.read.Load()
		if out.pos-read > uint32(len(out.data)) {
			return 0, errBadIndex
		}
		r.peerRead = read
	}
	p = p[:min(len(p), len(out.data)-int(out.pos-r.peerRead))]
	if len(p) == 0 {
		return 0, nil
	}
	copy(out.data, p[copy(out.data[out.offset():], p):])
	out.pos += uint32(len(p))
	out.written.Store(out.pos)
	if out.readerSleeps.Load() == awake {
		return len(p), nil
	}
	if out.readerSleeps.Swap(awake) == onFutex {
		futexWake(out.readerSleeps)
		return len(p), nil
	}
	_, err := r.socket.TryWrite(doorbell) // A full socket already holds a wake-up.
	return len(p), err
}

func (r *rings) Close() error {
	if r.closed.Swap(true) {
		return nil
	}
	err := r.socket.Close()
	r.out.wakeWriter()
	r.in.mu.Lock()
	defer r.in.mu.Unlock()
	r.out.mu.Lock()
	defer r.out.mu.Unlock()
	return errors.Join(err, unix.Munmap(r.memory))
}

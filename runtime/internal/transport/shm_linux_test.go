package transport

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pluginart/pluginart/internal/wire"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func ringPair(t *testing.T) (host, plugin *rings) {
	a, child, err := Pair()
	if err != nil {
		t.Fatal(err)
	}
	b := must(fromDescriptor(must(syscall.Dup(int(child.Fd())))))
	memory := must(NewSharedMemory())
	inherited := inheritSharedMemory(must(syscall.Dup(int(memory.File().Fd()))))
	host, plugin = memory.Rings(a, true).(*rings), inherited.Rings(b, false).(*rings)
	if err := errors.Join(child.Close(), memory.Close()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = host.Close(), plugin.Close() })
	return host, plugin
}

func TestMemoryCannotBeResized(t *testing.T) {
	memory := must(NewSharedMemory())
	t.Cleanup(func() { _ = memory.Close() })
	for _, size := range []int64{0, 1 << 30} {
		if err := memory.File().Truncate(size); !errors.Is(err, syscall.EPERM) {
			t.Errorf("resizing to %d: %v", size, err)
		}
	}
}

func TestImpossiblePositionsAreRefused(t *testing.T) {
	host, plugin := ringPair(t)
	plugin.out.written.Store(ringSize + 1)
	if _, err := host.Read(make([]byte, 10)); !errors.Is(err, wire.ErrProtocol) {
		t.Errorf("Read: %v", err)
	}
	plugin.in.read.Store(5)
	if _, err := host.Write(make([]byte, ringSize+1)); !errors.Is(err, wire.ErrProtocol) {
		t.Errorf("Write: %v", err)
	}
}

func TestBytesOutliveTheirWriterAcrossTheWrapOfThePositions(t *testing.T) {
	host, plugin := ringPair(t)
	const start = 1<<32 - 100
	host.out.pos, host.peerRead, plugin.in.pos = start, start, start
	host.out.written.Store(start)
	host.out.read.Store(start)
	want := strings.Repeat("0123456789a", ringSize)
	go func() { _, _ = io.WriteString(host, want); _ = host.Close() }()
	if got, err := io.ReadAll(plugin); err != nil || string(got) != want {
		t.Errorf("got %d bytes of %d, %v", len(got), len(want), err)
	}
}

func TestCloseFreesAWriterThatWaitsForRoom(t *testing.T) {
	host, plugin := ringPair(t)
	done := make(chan error)
	go func() { _, err := host.Write(make([]byte, 3*ringSize)); done <- err }()
	must(plugin.Read(make([]byte, 1)))
	if err := errors.Join(host.Close(), <-done); !errors.Is(err, os.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

func TestSpinningBacksOffWhenItDoesNotPay(t *testing.T) {
	host, _ := ringPair(t)
	host.in.spin.slots = 1
	spins := 0
	for range 5000 {
		if host.in.spin.skip == 0 {
			spins++
		}
		host.Poll(false)
	}
	if spins > 30 {
		t.Errorf("spun in %d of 5000 waits that got nothing", spins)
	}
}

func TestListenerIsOwnerOnlyAndReplacesOnlyAStaleSocket(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0))
	path := filepath.Join(must(os.MkdirTemp("/tmp", "listen")), "s")
	t.Cleanup(func() { _ = os.RemoveAll(filepath.Dir(path)) })
	first := must(Listen(path))
	if mode := must(os.Stat(path)).Mode().Perm(); mode != 0o600 {
		t.Errorf("mode %o", mode)
	}
	if _, err := Listen(path); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("a live socket: %v", err)
	}
	_ = first.file.Close() // As if its process had been killed.
	if err := must(Listen(path)).Close(); err != nil {
		t.Error(err)
	}
	if _, err := Listen(path + strings.Repeat("x", 200)); err == nil || !strings.Contains(err.Error(), "shorter") {
		t.Errorf("a long path: %v", err)
	}
}

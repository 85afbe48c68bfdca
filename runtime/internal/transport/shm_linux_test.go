package transport

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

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
	host, plugin = memory.Rings(a, true, true).(*rings), inherited.Rings(b, false, true).(*rings)
	if err := errors.Join(child.Close(), memory.Close()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = host.Close(), plugin.Close() })
	return host, plugin
}

// waiting reads as a connection does: it sleeps on the bell while the ring is empty.
type waiting struct{ *rings }

func (w waiting) Read(p []byte) (int, error) {
	for w.SetBell() {
		w.AwaitBell()
	}
	return w.rings.Read(p)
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
	if got, err := io.ReadAll(waiting{plugin}); err != nil || string(got) != want {
		t.Errorf("got %d bytes of %d, %v", len(got), len(want), err)
	}
}

func TestCloseFreesAWriterThatWaitsForRoom(t *testing.T) {
	host, plugin := ringPair(t)
	done := make(chan error)
	go func() { _, err := host.Write(make([]byte, 3*ringSize)); done <- err }()
	must(waiting{plugin}.Read(make([]byte, 1)))
	if err := errors.Join(host.Close(), <-done); !errors.Is(err, os.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

func TestSpinningThatDoesNotPayWastesAHundredthOfTheTime(t *testing.T) {
	for name, waste := range map[string]func(wait int) time.Duration{
		"never pays":           func(int) time.Duration { return spinLimit },
		"often loses the core": func(wait int) time.Duration { return time.Duration(wait%10/9) * maxDebt },
	} {
		var s spinner
		var now, wasted time.Duration
		for wait := range 100_000 {
			if now += 50 * time.Microsecond; now >= s.restUntil {
				now, wasted = now+waste(wait), wasted+waste(wait)
				s.account(now, waste(wait))
			}
		}
		if share := float64(wasted) / float64(now); share > 0.015 || share == 0 {
			t.Errorf("%s: %.1f%% of the time went to spins in vain", name, 100*share)
		}
	}
}

func TestSpinningThatPaysOutlastsAPause(t *testing.T) {
	var s spinner
	for range 100 {
		s.account(0, time.Microsecond)
	}
	if s.account(0, time.Second); s.restUntil != 0 {
		t.Errorf("one pause stopped the spinning for %v", s.restUntil)
	}
}

func TestOnlyADebtPastOnePauseCostsARest(t *testing.T) {
	for _, s := range []spinner{{}, {tireless: true}} {
		if s.account(0, time.Second); s.restUntil != 0 {
			t.Errorf("after one pause: %+v", s)
		}
		if s.account(0, time.Second); (s.restUntil == 0) != s.tireless || s.savings != -maxDebt {
			t.Errorf("after two: %+v", s)
		}
	}
}

func TestRestingSpinnerDoesNotSpin(t *testing.T) {
	s := spinner{slots: 1, savings: -maxDebt}
	var word atomic.Uint32
	if s.until(&word, 0, false) || s.restUntil == 0 {
		t.Fatalf("a spin in vain left %+v", s)
	}
	s.restUntil += time.Hour
	before := s
	if s.until(&word, 0, false) || s != before || !s.until(&word, 1, false) {
		t.Errorf("%+v became %+v", before, s)
	}
}

func TestWriteEndsANapWithoutTheBell(t *testing.T) {
	host, plugin := ringPair(t)
	plugin.in.readerSleeps.Store(onFutex)
	woken := make(chan struct{})
	go func() { futexWait(plugin.in.readerSleeps, onFutex, time.Hour); close(woken) }()
	must(host.TryWrite([]byte("x")))
	<-woken
	if err := host.Close(); err != nil || plugin.AwaitBell() {
		t.Errorf("the bell rang too, or %v", err)
	}
}

func TestNapsInVainGrowRare(t *testing.T) {
	_, plugin := ringPair(t)
	n, naps := napper{slots: 1}, 0
	for range 500 {
		if n.skips == 0 {
			naps++
		}
		n.nap(false, plugin.in.sleep)
	}
	if naps > 12 {
		t.Errorf("%d of 500 waits took a nap", naps)
	}
}

func TestPolledSocketRingsOnlyWhileItsBellIsSet(t *testing.T) {
	a, child, err := Pair()
	if err != nil {
		t.Fatal(err)
	}
	defer child.Close() //nolint:errcheck // The test is over.
	p := Polled(a).(*polled)
	rung := func() (rung bool) {
		_ = must(p.bell.SyscallConn()).Control(func(fd uintptr) { rung = hasEvent(fd) })
		return rung
	}
	p.SetBell()
	p.ClearBell()
	if must(child.WriteString("x")); rung() {
		t.Error("a cleared bell rang")
	}
	if !p.SetBell() || !p.AwaitBell() || must(p.Read(make([]byte, 2))) != 1 || must(p.Read(make([]byte, 2))) != 0 {
		t.Error("the byte was not announced, or not read once")
	}
	done := make(chan error)
	go func() { _, err := p.Write(make([]byte, 16<<20)); done <- err }()
	must(child.Read(make([]byte, 1)))
	if err := p.Close(); err != nil || <-done == nil || p.AwaitBell() || p.SetBell() {
		t.Errorf("after Close (%v), a write or the bell goes on", err)
	}
}

func TestAlarmRingsOnceForEachSet(t *testing.T) {
	host, _ := ringPair(t)
	for _, transport := range []Transport{host, pipes{}} {
		rings := make(chan struct{}, 3)
		alarm := NewAlarm(transport, func() { rings <- struct{}{} })
		for range 2 {
			alarm.Set(time.Millisecond)
			<-rings
		}
		alarm.Set(time.Hour)
		alarm.Close()
		if len(rings) > 0 {
			t.Errorf("%T rang too often", alarm)
		}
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

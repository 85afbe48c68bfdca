package conn

import (
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/transport"
)

func init() {
	links["socket"] = func(t testing.TB, _, _ *Options) (a, b transport.Transport) {
		return inherit(t, nil, nil)
	}
	links["shm"] = func(t testing.TB, host, plugin *Options) (a, b transport.Transport) {
		memory, err := transport.NewSharedMemory()
		must(t, err)
		host.SharedMemory = memory
		return inherit(t, memory, plugin)
	}
}

// inherit hands descriptors over as a host does to its child.
func inherit(t testing.TB, memory *transport.SharedMemory, plugin *Options) (a, b transport.Transport) {
	a, child, err := transport.Pair()
	must(t, err)
	dup := func(f *os.File) int {
		fd, err := syscall.Dup(int(f.Fd()))
		must(t, err)
		return fd
	}
	t.Setenv(wire.EnvTransport, fmt.Sprint("fd:", dup(child)))
	must(t, child.Close())
	if memory != nil {
		t.Setenv(wire.EnvSharedMemory, fmt.Sprint(dup(memory.File())))
	}
	b, inherited, err := transport.Inherited()
	must(t, err)
	if plugin != nil {
		plugin.SharedMemory = inherited
	}
	return a, b
}

func TestSharedMemoryIsUsedOnlyIfBothSidesHaveIt(t *testing.T) {
	host, plugin := connect(t, links["shm"], Options{}, Options{})
	if !host.SharedMemory() || !plugin.SharedMemory() {
		t.Error("both sides had shared memory, but it is not in use")
	}
	memory, err := transport.NewSharedMemory()
	must(t, err)
	host, _ = connect(t, links["socket"], Options{SharedMemory: memory}, Options{})
	if host.SharedMemory() {
		t.Error("the plugin had no shared memory, but the host uses it")
	}
	must(t, host.Ping(t.Context()))
}

// interrupted runs a function in the middle of each write in place.
type interrupted struct {
	transport.Gatherer
	meanwhile func()
}

func (i interrupted) TryWriteBoth(head, body []byte) (int, error) {
	i.meanwhile()
	return i.Gatherer.TryWriteBoth(head, body)
}

func TestWhatIsQueuedDuringAWriteInPlaceDoesNotWaitForItsSender(t *testing.T) {
	host, _ := connect(t, links["shm"], Options{}, Options{})
	must(t, host.Ping(t.Context()))
	eventually(t, "the reader to rest", func() bool { return locked(host, func() bool { return !host.reading && !host.writing }) })
	const skipped = 200
	small := wire.Frame{Kind: skipped, Flags: wire.Skippable, Payload: []byte("small")}
	host.mu.Lock()
	defer host.mu.Unlock()
	host.gatherer = interrupted{host.gatherer, func() {
		host.mu.Lock()
		defer host.mu.Unlock()
		host.post(small)
		host.flush()
	}}
	host.writeInPlace(wire.Frame{Kind: skipped, Flags: wire.Skippable, Payload: make([]byte, wire.MaxPayload)})
	if len(host.queue) > 0 && !host.writing {
		t.Error("a frame is queued, and nobody writes it")
	}
}

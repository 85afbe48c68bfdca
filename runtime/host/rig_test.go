package host_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// patience is how long a test waits for what should happen at once.
const patience = 60 * time.Second

// overEach runs a test over each of the transports, or over shared memory and the socket.
func overEach(t *testing.T, test func(t *testing.T, r *rig), transports ...string) {
	t.Parallel()
	if len(transports) == 0 {
		transports = []string{"auto", "socket"}
	}
	for _, transport := range transportsHere(transports) {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.spec.Transport = transport
			test(t, r)
		})
	}
}

var allTransports = []string{"auto", "socket", "stdio"}

// rig is a host with the plugin "p", and a record of what the host says.
type rig struct {
	t      testing.TB
	ctx    context.Context
	spec   host.Spec
	others []host.Spec
	back   func(context.Context, *msg) (*msg, error) // the host's service

	host   *host.Host
	plugin *host.Plugin
	client *testapi.TestClient

	mu      sync.Mutex
	events  []host.Event
	records []string
}

func pluginSpec(name, dir string) host.Spec {
	return host.Spec{
		Name: name, Path: testenv.Self(), Dir: dir,
		Env:            map[string]string{"ROLE": "plugin", "GORACE": "atexit_sleep_ms=0"},
		StartupTimeout: patience, ShutdownTimeout: patience, RestartBackoffMax: 5 * time.Millisecond,
	}
}

func newRig(t testing.TB) *rig {
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	t.Cleanup(cancel)
	return &rig{t: t, ctx: ctx, spec: pluginSpec("p", t.TempDir())}
}

func (r *rig) quirks(quirks string) *rig {
	r.spec.Env["QUIRKS"] = quirks
	return r
}

// peer adds a plugin that "p" may call.
func (r *rig) peer(name string) *host.Spec {
	spec := pluginSpec(name, r.spec.Dir)
	spec.Transport = r.spec.Transport
	r.spec.Calls, r.others = append(r.spec.Calls, name), append(r.others, spec)
	return &r.others[len(r.others)-1]
}

func (r *rig) open(opts ...host.Option) error {
	h, err := host.New(r.ctx, append([]host.Spec{r.spec}, r.others...), append(r.options(), opts...)...)
	if err == nil {
		r.adopt(h)
	}
	return err
}

func (r *rig) options() []host.Option {
	return []host.Option{
		host.WithLogger(slog.New(slog.NewTextHandler(r, &slog.HandlerOptions{Level: slog.LevelDebug}))),
		host.WithServices(testapi.NewBackService(backService{r: r})),
		host.WithEvents(func(e host.Event) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.events = append(r.events, e)
		}),
	}
}

func (r *rig) adopt(h *host.Host) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.host, r.plugin = h, h.Plugin("p")
	r.client = testapi.NewTestClient(r.plugin)
	r.t.Cleanup(func() { _ = h.Close() })
}

func (r *rig) start(opts ...host.Option) *rig {
	r.t.Helper()
	must(r.t, r.open(opts...))
	return r
}

// Write takes one record of the host's log.
func (r *rig) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.records = append(r.records, string(p))
	return len(p), nil
}

// logged counts the records that have all the parts.
func (r *rig) logged(parts ...string) (n int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, record := range r.records {
		if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(record, part) }) {
			n++
		}
	}
	return n
}

func (r *rig) awaitLog(parts ...string) {
	r.t.Helper()
	eventually(r.t, fmt.Sprintf("a record with %q", parts), func() bool { return r.logged(parts...) > 0 })
}

// kinds lists the events of "p" so far.
func (r *rig) kinds() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	var kinds []string
	for _, e := range r.events {
		if e.Plugin == "p" {
			kinds = append(kinds, string(e.Kind))
		}
	}
	return strings.Join(kinds, " ")
}

func (r *rig) awaitState(state host.State) {
	r.t.Helper()
	eventually(r.t, "the state "+string(state), func() bool { return r.plugin.Status().State == state })
}

func (r *rig) try(command string) error {
	_, err := r.client.Do(r.ctx, &msg{Text: command})
	return err
}

func (r *rig) do(command string) *msg {
	r.t.Helper()
	res, err := r.client.Do(r.ctx, &msg{Text: command})
	must(r.t, err)
	return res
}

func (r *rig) pid() int {
	r.t.Helper()
	return int(r.do("pid").N)
}

// background makes a call, and returns a function that waits for its error.
func (r *rig) background(command string) func() error {
	done := make(chan error, 1)
	go func() { done <- r.try(command) }()
	return func() error { return <-done }
}

// gate makes the host's service hold each call until open is called.
func (r *rig) gate() (entered <-chan string, open func()) {
	arrivals, opened := make(chan string, 64), make(chan struct{})
	r.back = func(ctx context.Context, req *msg) (*msg, error) {
		arrivals <- req.Text
		select {
		case <-opened:
			return req, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return arrivals, func() { close(opened) }
}

// install puts a script that runs the plugin in place of the rig's program.
func (r *rig) install(prelude string) []byte {
	r.t.Helper()
	r.spec.Path = filepath.Join(r.spec.Dir, "program")
	return testenv.Wrap(r.t, r.spec.Path, prelude)
}

type backService struct {
	testapi.UnimplementedBackHandler
	r *rig
}

func (b backService) Do(ctx context.Context, req *msg) (*msg, error) {
	if b.r.back == nil {
		return req, nil
	}
	return b.r.back(ctx, req)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func wantError(t testing.TB, err error, code rpc.Code, parts ...string) {
	t.Helper()
	if rpc.CodeOf(err) != code {
		t.Fatalf("got %v, want an error with code %s", err, code)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("the error lacks %q:\n%v", part, err)
		}
	}
}

var eventually = testenv.Eventually

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // The second empties the pools.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func descriptors(pid string) (targets []string) {
	paths, _ := filepath.Glob("/proc/" + pid + "/fd/*")
	for _, path := range paths {
		if target, err := os.Readlink(path); err == nil {
			targets = append(targets, target)
		}
	}
	return targets
}

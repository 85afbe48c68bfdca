package supervise_test

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

const (
	shutdownTimeout = 20 * time.Second
	longestBackoff  = time.Second
)

// The seed is fixed, unless -rapid.seed gives another.
func TestMain(m *testing.M) {
	if flag.Set("rapid.seed", "1") != nil || flag.Set("rapid.nofailfile", "true") != nil || flag.Set("rapid.steps", "60") != nil {
		os.Exit(2)
	}
	m.Run()
}

// machine is a host with the plugins "p" and "q", and a model of what became of each call to "p".
// It takes a step, and lets all goroutines come to rest before it looks.
type machine struct {
	testapi.UnimplementedBackHandler
	instances, limit int
	lazy             bool
	idle             time.Duration
	host             *host.Host
	specs            []host.Spec
	versions         [2]int64 // of "p" and "q"
	closing          chan struct{}
	askedToStop      []time.Time

	mu         sync.Mutex
	fakes      []*fake
	calls      []*call
	letMemosGo chan struct{}
	live       int // processes reported started, and not yet ended
	upsets     int // steps so far that may cost a call
	faults     []string
}

type call struct {
	kind     string
	cancel   context.CancelFunc
	letGo    chan struct{}
	versions [2]int64 // when it began
	upsets   int
	late     bool // it began after Close

	ranOn          []*fake
	running        int
	ended, givenUp bool
}

func (m *machine) locked(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

func (m *machine) faultf(format string, args ...any) {
	m.faults = append(m.faults, fmt.Sprintf(format, args...))
}

// Do is the host's service. It calls the plugin that the text names.
func (m *machine) Do(ctx context.Context, req *msg) (*msg, error) {
	return testapi.NewTestClient(m.host.Plugin(req.Text)).Echo(ctx, req)
}

func (m *machine) onEvent(e host.Event) {
	m.locked(func() {
		m.live += map[host.EventKind]int{host.EventStarted: 1, host.EventExited: -1, host.EventStopped: -1}[e.Kind]
	})
}

func TestAnyOrderOfEventsKeepsThePromises(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) { rapid.SyncTest(t, runMachine) })
}

func runMachine(t *rapid.T) {
	m := &machine{
		instances: rapid.IntRange(1, 3).Draw(t, "instances"), limit: rapid.IntRange(1, 2).Draw(t, "limit"), lazy: rapid.Bool().Draw(t, "lazy"),
		idle: rapid.SampledFrom([]time.Duration{0, 2 * time.Second}).Draw(t, "idle"), letMemosGo: make(chan struct{}),
	}
	m.specs = []host.Spec{m.spec("p", 0, false), m.spec("q", 0, false)}
	var err error
	m.host, err = host.New(context.Background(), m.specs,
		host.WithLogger(slog.New(slog.DiscardHandler)), host.WithServices(testapi.NewBackService(m)), host.WithEvents(m.onEvent))
	if err != nil {
		t.Fatal(err)
	}
	defer m.finish(t)
	t.Repeat(map[string]func(*rapid.T){
		"call": m.call, "call again": m.call, "call once more": m.call, "let go": m.letGo, "let memos go": m.letMemos, "cancel": m.cancel,
		"upset": m.upset, "sleep": m.sleep, "reload": m.reload, "close": m.close, "": m.check,
	})
}

func (m *machine) call(t *rapid.T) {
	kind := rapid.SampledFrom([]string{"plain", "idempotent", "cached", "cached", "download", "upload", "back in", "through to q"}).Draw(t, "kind")
	ctx, cancel := context.WithCancel(context.Background())
	c := &call{kind: kind, cancel: cancel, letGo: make(chan struct{}), versions: m.versions, upsets: m.upsets, late: m.closing != nil}
	req := &msg{N: int64(len(m.calls)), Text: map[string]string{"back in": "p", "through to q": "q"}[kind]}
	m.locked(func() { m.calls = append(m.calls, c) })
	go func() {
		defer cancel()
		res, err := c.run(ctx, testapi.NewTestClient(m.host.Plugin("p")), req)
		m.locked(func() { m.judge(req.N, c, res, err) })
	}()
}

func (c *call) run(ctx context.Context, client *testapi.TestClient, req *msg) (res *msg, err error) {
	switch c.kind {
	case "idempotent":
		return client.Idem(ctx, req)
	case "cached":
		return client.Memo(ctx, &msg{N: req.N % 2})
	case "download":
		for res, err = range client.Down(ctx, req) {
			continue
		}
		return res, err
	case "upload":
		return client.Up(ctx, func(yield func(*msg) bool) {
			if yield(req) {
				select { // A producer that watches its context returns as if it were done.
				case <-c.letGo:
				case <-ctx.Done():
				}
			}
		})
	}
	return client.Do(ctx, req)
}

// judge checks a call's outcome against the model.
func (m *machine) judge(id int64, c *call, res *msg, err error) {
	c.ended = true
	wrong := func(what string) { m.faultf("call %d (%s) %s: %v, %v", id, c.kind, what, res, err) }
	ranOnUpset := slices.ContainsFunc(c.ranOn, func(f *fake) bool { return f.upset || f.version < m.versions[0] })
	switch runs := len(c.ranOn); {
	case runs > 3 || runs > 1 && c.kind != "idempotent":
		wrong(fmt.Sprint("ran ", runs, " times"))
	case c.late && (runs > 0 || rpc.CodeOf(err) != rpc.Unavailable):
		wrong("began after Close")
	case err != nil && rpc.AsError(err).NotStarted && runs > 0:
		wrong("ran, and is said not to have started")
	case err != nil && !c.givenUp && !c.late && m.upsets == c.upsets:
		wrong("failed for no reason")
	case err != nil && !c.givenUp && m.closing == nil && !ranOnUpset && c.kind != "cached" && c.kind != "through to q":
		wrong("failed for the fault of a process that it never ran on")
	case err != nil:
	case c.kind == "cached":
		if q, _ := strconv.ParseInt(res.Text, 10, 64); res.N < c.versions[0] || q < c.versions[1] {
			wrong(fmt.Sprint("is older than the versions ", c.versions))
		}
	case runs == 0 || c.ranOn[runs-1].version < c.versions[0]:
		wrong("did not run on the version of its time")
	case c.kind == "back in" && res.N != c.ranOn[0].version:
		wrong("came back into another process")
	}
}

func (m *machine) someCall(t *rapid.T) *call {
	var open []int
	for i, c := range m.calls {
		if !c.ended && !closed(c.letGo) {
			open = append(open, i)
		}
	}
	if len(open) == 0 {
		t.Skip("no call is open")
	}
	return m.calls[rapid.SampledFrom(open).Draw(t, "call")]
}

func (m *machine) letGo(t *rapid.T) { close(m.someCall(t).letGo) }

func (m *machine) letMemos(*rapid.T) {
	m.locked(func() {
		close(m.letMemosGo)
		m.letMemosGo = make(chan struct{})
	})
}

func (m *machine) cancel(t *rapid.T) {
	c := m.someCall(t)
	m.locked(func() { c.givenUp = true })
	c.cancel()
}

// upset crashes a process, or sends it the like of SIGTERM.
func (m *machine) upset(t *rapid.T) {
	pick, crash := rapid.IntRange(0, 5).Draw(t, "process"), rapid.Bool().Draw(t, "crash")
	m.locked(func() {
		if alive := slices.DeleteFunc(slices.Clone(m.fakes), func(f *fake) bool { return f.gone }); len(alive) > 0 {
			f := alive[pick%len(alive)]
			m.upsets, m.askedToStop = m.upsets+1, append(m.askedToStop, time.Now())
			if f.upset = true; crash {
				_ = f.pipe.Close()
			}
			f.signal()
		}
	})
}

func (m *machine) sleep(t *rapid.T) {
	m.pass(rapid.SampledFrom([]time.Duration{60 * time.Millisecond, longestBackoff, 3 * time.Second, shutdownTimeout}).Draw(t, "for"))
}

// pass lets time go by, which costs a call only if some process runs out of it.
func (m *machine) pass(d time.Duration) {
	m.locked(func() {
		for _, asked := range m.askedToStop {
			if left := shutdownTimeout - time.Since(asked); left > -longestBackoff && left <= d {
				m.upsets++
			}
		}
	})
	time.Sleep(d)
	synctest.Wait()
}

func (m *machine) old(f *fake) bool { return f.version < m.versions[map[string]int{"q": 1}[f.plugin]] }

func (m *machine) reload(t *rapid.T) {
	which, broken := rapid.IntRange(0, 1).Draw(t, "plugin"), rapid.IntRange(0, 3).Draw(t, "broken") == 3
	specs := slices.Clone(m.specs)
	specs[which] = m.spec(specs[which].Name, m.versions[which]+1, broken)
	err := m.host.Update(context.Background(), specs)
	if (err != nil) != (broken || m.closing != nil) {
		t.Fatalf("the reload gave %v", err)
	}
	if err == nil {
		m.askedToStop = append(m.askedToStop, time.Now())
		m.locked(func() { m.specs, m.versions[which] = specs, m.versions[which]+1 })
	}
}

func (m *machine) close(t *rapid.T) {
	if len(m.calls) < 12 || m.closing != nil {
		t.Skip("it is too early, or too late")
	}
	m.beginClose()
}

func (m *machine) beginClose() {
	m.askedToStop = append(m.askedToStop, time.Now())
	done, down := make(chan struct{}), m.host.Plugin("p").Status().State == host.StateRestarting
	m.locked(func() {
		if m.closing = done; down { // Calls that wait for a restart are turned away.
			m.upsets++
		}
	})
	go func() {
		defer close(done)
		_ = m.host.Close() // It reports the calls that were never let go.
	}()
}

// check holds after every step.
func (m *machine) check(t *rapid.T) {
	m.pass(20 * time.Millisecond) // For the watchdog of a connection whose handler took its reader.
	status := m.host.Plugin("p").Status()
	m.mu.Lock()
	defer m.mu.Unlock()
	for id, c := range m.calls {
		if c.givenUp && (!c.ended || c.running > 0) {
			m.faultf("call %d was cancelled, and goes on", id)
		}
		if c.ended || c.running > 0 || c.kind == "cached" || closed(c.letGo) && len(c.ranOn) > 0 {
			continue
		}
		if slices.ContainsFunc(m.fakes, func(f *fake) bool {
			return f.plugin == "p" && f.ready && !f.upset && !f.gone && !m.old(f) && f.handlers < m.limit
		}) {
			m.faultf("call %d waits beside a free process", id)
		}
		if slices.ContainsFunc(status.Instances, func(in host.InstanceStatus) bool { return in.State == host.StateIdle }) {
			m.faultf("call %d waits beside an idle instance", id)
		}
	}
	if len(m.faults) > 0 {
		t.Fatalf("%q", m.faults)
	}
}

// finish closes the host and wants nothing left. The bubble sees to goroutines.
func (m *machine) finish(t *rapid.T) {
	if m.closing == nil {
		m.beginClose()
	}
	m.locked(func() { m.upsets++ })
	<-m.closing
	time.Sleep(time.Minute)
	synctest.Wait()
	for id, c := range m.calls {
		if c.cancel(); !c.ended {
			t.Errorf("call %d outlasted the host", id)
		}
	}
	if status := m.host.Plugin("p").Status(); m.live != 0 || status.InFlight != 0 || slices.ContainsFunc(m.fakes, func(f *fake) bool { return !f.gone }) {
		t.Errorf("something is left: %d processes, %+v", m.live, status)
	}
	if !t.Failed() {
		m.check(t)
	}
}

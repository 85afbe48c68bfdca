package server_test

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/runtime/server"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// port is below the range that the system hands out, and is used on addresses from loopback.
const port = ":17443"

// load is eight callers that call without a break.
type load struct {
	stop func()

	mu    sync.Mutex
	calls map[int64]int // by the process that answered
}

func startLoad(t *testing.T, conn rpc.Conn, call method) *load {
	l := &load{calls: map[int64]int{}}
	var callers sync.WaitGroup
	var stopping atomic.Bool
	ctx, client := testContext(t), testapi.NewTestClient(conn)
	for range 8 {
		callers.Go(func() {
			for !stopping.Load() {
				res, err := call(client, ctx, &testapi.Msg{Text: "work", N: int64(10 * time.Millisecond)})
				if err != nil {
					t.Errorf("a call was lost: %v", err)
					return
				}
				l.mu.Lock()
				l.calls[res.N]++
				l.mu.Unlock()
			}
		})
	}
	l.stop = func() {
		stopping.Store(true)
		callers.Wait()
	}
	t.Cleanup(l.stop)
	return l
}

// await returns when that many processes have each answered some calls.
func (l *load) await(t *testing.T, processes int) {
	t.Helper()
	eventually(t, "the load has reached each replica", func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		busy := 0
		for _, calls := range l.calls {
			if calls >= 20 {
				busy++
			}
		}
		return busy >= processes || t.Failed()
	})
}

// fleet is servers over TLS, each a process.
type fleet struct {
	spec    host.Spec
	servers []*process
	start   func(i int)
}

func newFleet(t *testing.T, size int) *fleet {
	ca, manifest := newAuthority(t, "ca"), subjectManifest(t)
	f, o := &fleet{spec: remoteSpec(ca.hostTLS(t)), servers: make([]*process, size)}, ca.serverOptions(t)
	f.start = func(i int) {
		o.Address = f.spec.Remote.Addresses[i]
		f.servers[i] = serveApart(t, manifest, o)
	}
	for i := range size {
		f.spec.Remote.Addresses = append(f.spec.Remote.Addresses, loopback()+port)
		f.start(i)
	}
	return f
}

// busy returns the server that has the plugin's one open call.
func (f *fleet) busy(p *host.Plugin) *process {
	return f.servers[slices.Index(f.spec.Remote.Addresses, busyAddress(p))]
}

func busyAddress(p *host.Plugin) string {
	replicas := p.Status().Instances
	return replicas[slices.IndexFunc(replicas, func(s host.InstanceStatus) bool { return s.InFlight > 0 })].Address
}

func TestRollingRestartLosesNoCall(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("skipped: Windows has no SIGTERM")
	}
	t.Parallel()
	f := newFleet(t, 3)
	l := startLoad(t, connect(t, f.spec), (*testapi.TestClient).Do) // It may not be repeated.
	for i, old := range f.servers {
		l.await(t, 3+i)
		testenv.Terminate(t, old.Process.Pid)
		old.wantExit(t, 0)
		f.start(i)
	}
	l.await(t, 6)
	l.stop()
}

func TestKilledReplicaLosesNoIdempotentCall(t *testing.T) {
	t.Parallel()
	f, g := newFleet(t, 3), newGate()
	p := connect(t, f.spec, g.option)
	outcome := g.hold(t, p, (*testapi.TestClient).Idem) // So that the kill surely cuts a call off.
	victim := f.busy(p)
	l := startLoad(t, p, (*testapi.TestClient).Idem)
	l.await(t, 3)
	must(t, victim.Process.Kill())
	<-victim.done
	g.open()
	_, err := outcome()
	must(t, err)
	f.start(slices.Index(f.servers, victim))
	l.await(t, 4)
	l.stop()
}

func TestOtherCallsAreNotRepeated(t *testing.T) {
	t.Parallel()
	f, g := newFleet(t, 2), newGate()
	p := connect(t, f.spec, g.option)
	awaitReplicas(t, p, 2)
	outcome := g.hold(t, p, (*testapi.TestClient).Do)
	must(t, f.busy(p).Process.Kill())
	_, err := outcome()
	if wantError(t, err, rpc.Unavailable, "lost its connection"); rpc.AsError(err).NotStarted || len(g.arrived) > 0 {
		t.Error("a call that had begun was repeated, or reported as safe to repeat")
	}
}

func TestSilentReplicaIsLeft(t *testing.T) {
	t.Parallel()
	f, g := newFleet(t, 2), newGate()
	f.spec.HealthInterval = 700 * time.Millisecond
	p := connect(t, f.spec, g.option)
	awaitReplicas(t, p, 2)
	outcome := g.hold(t, p, (*testapi.TestClient).Idem)
	silent := f.busy(p)
	testenv.Freeze(t, silent.Process.Pid)
	awaitReplicas(t, p, 1)
	g.open()
	_, err := outcome()
	must(t, err)
	eventually(t, "the failure is recorded", func() bool { return p.Status().LastError != nil })
	wantError(t, p.Status().LastError, rpc.Unavailable, "answered no health check")
	testenv.Thaw(t, silent.Process.Pid)
	awaitReplicas(t, p, 2)
}

func TestCallsGoToTheLeastBusyHealthyReplica(t *testing.T) {
	t.Parallel()
	manifest, g := subjectManifest(t, "max_restarts = 0"), newGate()
	a, b := serve(t, manifest, server.Options{}), serve(t, manifest, server.Options{})
	p := connect(t, remoteSpec(nil, a.Address(), b.Address(), loopback()+port), g.option) // The third is down.
	awaitReplicas(t, p, 2)
	outcome := g.hold(t, p, (*testapi.TestClient).Do)
	free := do(t, p, "").N
	for range 20 {
		if do(t, p, "").N != free {
			t.Fatal("a call went to the busy replica")
		}
	}
	// The free server stays up, but has no plugin any more.
	testenv.Kill(t, int(free))
	awaitReplicas(t, p, 1)
	busy := do(t, p, "").N
	g.open()
	res, err := outcome()
	if must(t, err); res.N != busy {
		t.Errorf("process %d answered, and %d held the call", busy, res.N)
	}
}

func TestNestedCallStaysOnItsReplicaEvenInADrain(t *testing.T) {
	t.Parallel()
	manifest := subjectManifest(t)
	servers := map[string]*served{}
	spec := remoteSpec(nil)
	for range 2 {
		s := serve(t, manifest, server.Options{})
		servers[s.Address()], spec.Remote.Addresses = s, append(spec.Remote.Addresses, s.Address())
	}
	g, p := newGate(), new(atomic.Pointer[host.Plugin])
	p.Store(connect(t, spec, g.option, host.WithServiceInterceptors(func(ctx context.Context, call *rpc.Call, next rpc.Conn) error {
		if err := next.Invoke(ctx, call); err != nil {
			return err
		}
		res, err := testapi.NewTestClient(p.Load()).Do(ctx, &testapi.Msg{Text: "greet"})
		if err == nil && res.Text != "default 2" {
			t.Errorf("the nested call gave %q, so another process had it", res.Text)
		}
		return err
	})))
	awaitReplicas(t, p.Load(), 2)
	pinned, err := p.Load().Pin(testContext(t))
	must(t, err)
	wantText(t, pinned, "greet", "default 1")
	outcome := g.hold(t, pinned, (*testapi.TestClient).Do)
	servers[busyAddress(p.Load())].drain()
	awaitReplicas(t, p.Load(), 1)
	g.open()
	_, err = outcome()
	must(t, err)
}

func TestHostOutlastsAnOutage(t *testing.T) {
	t.Parallel()
	manifest := subjectManifest(t)
	s := serve(t, manifest, server.Options{})
	spec := remoteSpec(nil, s.Address())
	spec.MaxRestarts = -1 // It does not apply.
	p := connect(t, spec)
	configured := rpc.WithConfig(p, &testapi.Config{Greeting: "own"})
	wantText(t, configured, "greet", "own 1")
	must(t, s.stop())
	eventually(t, "it has tried twice", func() bool { return p.Status().Restarts >= 2 })

	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err := testapi.NewTestClient(p).Do(ctx, &testapi.Msg{})
	wantError(t, err, rpc.DeadlineExceeded, "refused")
	serve(t, manifest, server.Options{Address: s.Address()})
	wantText(t, configured, "greet", "own 1")
}

func TestWaitForAReplicaIsBounded(t *testing.T) {
	t.Parallel()
	_, err := tryConnect(t, remoteSpec(nil, loopback()+port))
	wantError(t, err, rpc.Unavailable, "refused")

	mute, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = mute.Close() })
	spec := remoteSpec(nil, mute.Addr().String())
	spec.StartupTimeout = 50 * time.Millisecond
	_, err = tryConnect(t, spec)
	wantError(t, err, rpc.Unavailable, "within startup_timeout (50ms)")

	spec = remoteSpec(newAuthority(t, "ca").hostTLS(t), mute.Addr().String())
	spec.Remote.DialTimeout = 50 * time.Millisecond
	_, err = tryConnect(t, spec)
	wantError(t, err, rpc.Unavailable, "within dial_timeout (50ms)")
}

// zone is a resolver with one name.
type zone struct {
	records atomic.Pointer[[]string]
	lookups atomic.Int64
}

func (z *zone) set(records ...string) { z.records.Store(&records) }

func (z *zone) LookupNetIP(_ context.Context, _, name string) (ips []netip.Addr, err error) {
	defer z.lookups.Add(1)
	records := z.records.Load()
	if name != serverName || records == nil || len(*records) == 0 {
		return nil, errors.New("no such host")
	}
	for _, record := range *records {
		ips = append(ips, netip.MustParseAddr(record))
	}
	return ips, nil
}

func TestReplicasFollowDNS(t *testing.T) {
	t.Parallel()
	ca, manifest, z, g := newAuthority(t, "ca"), subjectManifest(t), new(zone), newGate()
	ips := []string{loopback(), loopback(), loopback()}
	var servers []*served
	for _, ip := range ips {
		o := ca.serverOptions(t)
		o.Address = ip + port
		servers = append(servers, serve(t, manifest, o))
	}
	spec := remoteSpec(ca.hostTLS(t), serverName+port)
	spec.Remote.TLS.ServerName, spec.Remote.ResolveInterval = "", 20*time.Millisecond
	_, err := tryConnect(t, spec, host.WithResolver(z))
	wantError(t, err, rpc.Unavailable, "resolve plugins.test: no such host")

	z.set(ips[0], ips[0], "::1")
	p := connect(t, spec, host.WithResolver(z), g.option)
	if replicas := p.Status().Instances; len(replicas) != 1 || replicas[0].Address != serverName+port+" ("+ips[0]+")" {
		t.Fatalf("the replicas are %+v", replicas)
	}
	outcome := g.hold(t, p, (*testapi.TestClient).Do)
	l := startLoad(t, p, (*testapi.TestClient).Do)
	l.await(t, 1)
	z.set(ips[1], ips[2])
	l.await(t, 3)
	g.open()
	_, err = outcome() // Its record has gone, and yet it ends well.
	must(t, err)
	servers[0].awaitMetric(t, `pluginart_connections{plugin="subject"} 0`)

	z.set()
	before := z.lookups.Load()
	eventually(t, "look-ups have failed", func() bool { return z.lookups.Load() > before+2 })
	awaitReplicas(t, p, 2)
	z.set(ips[2])
	servers[1].awaitMetric(t, `pluginart_connections{plugin="subject"} 0`)
	l.stop()
	if runs := p.Status().Run; runs != 3 {
		t.Errorf("%d connections were made; a replica that stays should keep its own", runs)
	}
}

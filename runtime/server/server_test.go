package server_test

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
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

func TestRemotePluginBehavesAsALocalOne(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t, "ca")
	for _, kind := range []string{"tls", "tcp", "unix"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			var o server.Options
			var keys string
			switch kind {
			case "tls":
				files := ca.hostTLS(t)
				o = ca.serverOptions(t)
				keys = fmt.Sprintf("tls = { ca = %q, cert = %q, key = %q, server_name = %q }", files.CA, files.Cert, files.Key, serverName)
			case "unix":
				o.Address = unixAddress(t)
			}
			s := serve(t, subjectManifest(t), o)
			manifest := writeManifest(t, fmt.Sprintf("[[plugins]]\nname = \"subject\"\naddress = %q\nhealth_interval = \"20s\"\n%s\n", s.Address(), keys))
			h, err := host.Open(testContext(t), manifest, host.WithServices(signing("host")))
			must(t, err)
			behavesLikeAPlugin(t, h.Plugin("subject"), "host")
			must(t, h.Close())
			s.awaitMetric(t, `pluginart_connections{plugin="subject"} 0`)
			must(t, s.stop())
		})
	}
}

// unixAddress avoids t.TempDir, whose path can be too long for a socket.
func unixAddress(t *testing.T) string {
	dir, err := os.MkdirTemp("", "sock")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return "unix:" + filepath.Join(dir, "s")
}

func TestOnlyADeadServersSocketIsReplaced(t *testing.T) {
	t.Parallel()
	manifest, o := subjectManifest(t, "lazy = true"), server.Options{Address: unixAddress(t)}
	p := serveApart(t, manifest, o)
	if _, err := server.Listen(manifest, o); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Fatalf("a second server gave %v", err)
	}
	must(t, p.Process.Kill())
	<-p.done
	do(t, connect(t, remoteSpec(nil, serve(t, manifest, o).Address())), "")
}

func TestHostsAreKeptApart(t *testing.T) {
	t.Parallel()
	s := serve(t, subjectManifest(t), server.Options{})
	var hosts []*host.Plugin
	for _, name := range []string{"0", "1"} {
		spec := remoteSpec(nil, s.Address())
		spec.Config = map[string]any{"greeting": "of " + name}
		// With no cache of their own, the hosts show what the server's does.
		hosts = append(hosts, connect(t, spec, host.WithServices(signing(name)), host.WithCacheBytes(0)))
	}
	for i, p := range hosts {
		wantText(t, p, "greet", fmt.Sprintf("of %d 1", i))
		wantText(t, rpc.WithConfig(p, &testapi.Config{Greeting: "same"}), "greet", "same 1")
	}
	for range 2 {
		hosts = append(hosts, connect(t, remoteSpec(nil, s.Address()), host.WithServices(signing(fmt.Sprint(len(hosts)))), host.WithCacheBytes(0)))
	}
	wantText(t, hosts[2], "greet", "default 1")

	var callers sync.WaitGroup
	for i, p := range hosts {
		client := testapi.NewTestClient(p)
		for range 2 {
			res, err := client.Memo(testContext(t), &testapi.Msg{Text: "equal"})
			if must(t, err); res.N != int64(i+1) {
				t.Errorf("host %d got the reply of run %d", i, res.N)
			}
		}
		callers.Go(func() {
			for range 50 {
				res, err := client.Do(testContext(t), &testapi.Msg{Text: "back to"})
				if err != nil || res.Text != fmt.Sprint("to ", i) {
					t.Errorf("host %d got %v, %v", i, res, err)
				}
			}
		})
	}
	callers.Wait()

	_, err := testapi.NewTestClient(hosts[0]).Do(testContext(t), &testapi.Msg{Text: "stray"})
	wantError(t, err, rpc.FailedPrecondition, "outside any call")
	_, err = testapi.NewTestClient(connect(t, remoteSpec(nil, s.Address()))).Do(testContext(t), &testapi.Msg{Text: "back"})
	wantError(t, err, rpc.Unimplemented, "does not serve")
}

func TestUnknownPluginIsNamed(t *testing.T) {
	t.Parallel()
	spec := remoteSpec(nil, serve(t, subjectManifest(t, "lazy = true"), server.Options{}).Address())
	spec.Name = "subjekt"
	_, err := tryConnect(t, spec)
	wantError(t, err, rpc.Unavailable, `did you mean "subject"`)
}

func TestServersMessageLimitHolds(t *testing.T) {
	t.Parallel()
	p := connect(t, remoteSpec(nil, serve(t, subjectManifest(t, "max_message_bytes = 1024"), server.Options{}).Address()))
	_, err := testapi.NewTestClient(p).Echo(testContext(t), &testapi.Msg{Data: make([]byte, 2048)})
	wantError(t, err, rpc.ResourceExhausted, "1024")
}

func (s *served) awaitProbe(t *testing.T, path string, status int, text string) {
	t.Helper()
	eventually(t, fmt.Sprintf("%s says %q", path, text), func() bool {
		got, body := get(t, s.AdminAddress(), path)
		return got == status && strings.Contains(body, text)
	})
}

func TestProbesAndMetricsFollowThePlugin(t *testing.T) {
	t.Parallel()
	s := serve(t, subjectManifest(t, "max_restarts = 1"), server.Options{})
	s.awaitProbe(t, "/livez", http.StatusOK, "ok")
	s.awaitProbe(t, "/readyz", http.StatusOK, "ok")
	p := connect(t, remoteSpec(nil, s.Address()))
	crash := func() {
		_, err := testapi.NewTestClient(p).Do(testContext(t), &testapi.Msg{Text: "exit", N: 3})
		wantError(t, err, rpc.Unavailable, "exit status 3")
	}
	crash()
	eventually(t, "the host knows of the restart", func() bool { return p.Status().Run == 2 })
	do(t, p, "")
	do(t, p, "")
	for _, line := range []string{
		`pluginart_ready 1`,
		`pluginart_plugin_up{plugin="subject"} 1`,
		`pluginart_plugin_restarts_total{plugin="subject"} 1`,
		`pluginart_connections{plugin="subject"} 1`,
		`pluginart_calls_in_flight{plugin="subject"} 0`,
		`pluginart_calls_total{plugin="subject",code="ok"} 2`,
		`pluginart_calls_total{plugin="subject",code="unavailable"} 1`,
		`pluginart_call_duration_seconds_bucket{plugin="subject",le="+Inf"} 3`,
		`pluginart_call_duration_seconds_count{plugin="subject"} 3`,
	} {
		s.awaitMetric(t, line)
	}
	crash()
	s.awaitProbe(t, "/livez", http.StatusServiceUnavailable, "plugin subject has failed")
	s.awaitProbe(t, "/readyz", http.StatusServiceUnavailable, "plugin subject is failed")
	s.awaitMetric(t, `pluginart_plugin_up{plugin="subject"} 0`)
}

func TestRestartedPluginMustServeWhatHostsWereTold(t *testing.T) {
	t.Parallel()
	manifest := subjectManifest(t)
	s := serve(t, manifest, server.Options{})
	pid := do(t, connect(t, remoteSpec(nil, s.Address())), "").N
	must(t, os.WriteFile(filepath.Join(filepath.Dir(manifest), "changed"), nil, 0o600))
	testenv.Kill(t, int(pid))
	s.awaitProbe(t, "/livez", http.StatusServiceUnavailable, "has failed")
	s.log.await(t, "contract_mismatch")
}

func TestDrainDelayServesButIsNotReady(t *testing.T) {
	t.Parallel()
	o := server.Options{Address: loopback() + port, AdminAddress: loopback() + port, DrainDelay: time.Hour}
	p := serveApart(t, subjectManifest(t), o)
	testenv.Terminate(t, p.Process.Pid)
	p.log.await(t, "draining")
	if status, _ := get(t, o.AdminAddress, "/readyz"); status != http.StatusServiceUnavailable {
		t.Errorf("/readyz gave %d", status)
	}
	do(t, connect(t, remoteSpec(nil, o.Address)), "")
}

func TestDrainFinishesOpenCalls(t *testing.T) {
	t.Parallel()
	s, g := serve(t, subjectManifest(t), server.Options{}), newGate()
	p := connect(t, remoteSpec(nil, s.Address()), g.option)
	outcome := g.hold(t, p, (*testapi.TestClient).Do)
	s.drain()
	s.awaitProbe(t, "/readyz", http.StatusServiceUnavailable, "draining")
	s.awaitProbe(t, "/livez", http.StatusOK, "ok")
	awaitReplicas(t, p, 0)
	g.open()
	res, err := outcome()
	must(t, err)
	must(t, s.wait())
	awaitGone(t, res.N)
}

func TestDrainHasALimit(t *testing.T) {
	t.Parallel()
	s, g := serve(t, subjectManifest(t), server.Options{DrainTimeout: 50 * time.Millisecond}), newGate()
	outcome := g.hold(t, connect(t, remoteSpec(nil, s.Address()), g.option), (*testapi.TestClient).Do)
	if err := s.stop(); err == nil || !strings.Contains(err.Error(), "after the drain timeout") {
		t.Errorf("the server ended with %v", err)
	}
	_, err := outcome()
	wantError(t, err, rpc.Unavailable, s.Address())
}

// runHost calls the address and holds the call for good.
func runHost(ctx context.Context) error {
	h, err := host.New(ctx, []host.Spec{remoteSpec(nil, os.Args[2])}, newGate().option)
	if err == nil {
		_, err = testapi.NewTestClient(h.Plugin("subject")).Do(ctx, &testapi.Msg{Text: "back"})
	}
	return err
}

func TestSilentHostIsDropped(t *testing.T) {
	t.Parallel()
	s := serve(t, subjectManifest(t), server.Options{SilenceTimeout: 3 * time.Second})
	p := newProcess(t, "as-host", s.Address())
	p.start(t)
	s.awaitMetric(t, `pluginart_calls_in_flight{plugin="subject"} 1`)
	testenv.Freeze(t, p.Process.Pid)
	s.log.await(t, "answers no pings")
	s.awaitMetric(t, `pluginart_calls_in_flight{plugin="subject"} 0`)
}

func TestCancelReachesThePlugin(t *testing.T) {
	t.Parallel()
	s := serve(t, subjectManifest(t), server.Options{})
	ctx, cancel := context.WithCancel(testContext(t))
	defer cancel()
	var deadline atomic.Bool
	p := connect(t, remoteSpec(nil, s.Address()), host.WithServices(testapi.NewBackService(back{do: func(ctx context.Context, _ string) string {
		_, has := ctx.Deadline()
		deadline.Store(has)
		cancel()
		<-ctx.Done()
		return ""
	}})))
	_, err := testapi.NewTestClient(p).Do(ctx, &testapi.Msg{Text: "back"})
	wantError(t, err, rpc.Canceled, "")
	s.awaitMetric(t, `pluginart_calls_in_flight{plugin="subject"} 0`)
	if !deadline.Load() {
		t.Error("the deadline was lost on the way there and back")
	}
}

func TestACallbackDoesNotWaitForAnEqualRequestQueuedAtTheServer(t *testing.T) {
	t.Parallel()
	s, g := serve(t, subjectManifest(t, "max_calls = 1"), server.Options{}), newGate()
	var client atomic.Pointer[testapi.TestClient]
	asksAgain := func(ctx context.Context, call *rpc.Call, next rpc.Conn) error {
		err := next.Invoke(ctx, call)
		if err == nil {
			_, err = client.Load().Memo(ctx, &testapi.Msg{})
		}
		return err
	}
	p := connect(t, remoteSpec(nil, s.Address()), g.option, host.WithServiceInterceptors(asksAgain))
	client.Store(testapi.NewTestClient(p))
	outcome := g.hold(t, p, (*testapi.TestClient).Do)
	queued := make(chan error, 1)
	go func() {
		_, err := client.Load().Memo(testContext(t), &testapi.Msg{})
		queued <- err
	}()
	s.awaitMetric(t, `pluginart_calls_in_flight{plugin="subject"} 2`)
	g.open()
	_, err := outcome()
	must(t, err)
	must(t, <-queued)
}

func TestAnInterceptorsOwnFailedCallDoesNotRepeatTheOneAroundIt(t *testing.T) {
	t.Parallel()
	down := rpc.ConnFunc(func(context.Context, *rpc.Call) error {
		return &rpc.Error{Code: rpc.Unavailable, Message: "the audit log is down", NotStarted: true}
	})
	var runs atomic.Int64
	audit := func(ctx context.Context, call *rpc.Call, next rpc.Conn) error {
		err := next.Invoke(ctx, call)
		if runs.Add(1); err != nil {
			_, err = testapi.NewOtherClient(down).Do(ctx, &testapi.Msg{Text: err.Error()})
		}
		return err
	}
	s := serve(t, subjectManifest(t), server.Options{}, host.WithClientInterceptors(audit))
	_, err := testapi.NewTestClient(connect(t, remoteSpec(nil, s.Address()))).Do(testContext(t), &testapi.Msg{Text: "stray"})
	wantError(t, err, rpc.Unavailable, "the audit log is down")
	if runs.Load() != 1 {
		t.Errorf("a call that is not idempotent ran %d times", runs.Load())
	}
}

package server_test

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/runtime/server"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// loopback returns an address that nothing else on the machine is likely to
// use, so that a port stays free while its server restarts.
func loopback() string { return fmt.Sprintf("127.%d.%d.%d", 1+rand.N(250), rand.N(250), 2+rand.N(250)) }

// served is a server in the test's process.
type served struct {
	*server.Server
	log   *transcript
	drain func()
	wait  func() error
}

func (s *served) stop() error {
	s.drain()
	return s.wait()
}

func serve(t testing.TB, manifest string, o server.Options, opts ...host.Option) *served {
	t.Helper()
	log := newTranscript(t)
	o.Address, o.AdminAddress = cmp.Or(o.Address, loopback()+":0"), "127.0.0.1:0"
	o.HandshakeTimeout, o.DrainTimeout = cmp.Or(o.HandshakeTimeout, patience), cmp.Or(o.DrainTimeout, patience)
	o.Logger = slog.New(slog.NewTextHandler(log, nil))
	s, err := server.Listen(manifest, o, opts...)
	must(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- s.Serve(ctx) }()
	result := &served{s, log, cancel, sync.OnceValue(func() error { return <-done })}
	t.Cleanup(func() { _ = result.stop() })
	eventually(t, "the server has started", func() bool {
		if len(done) > 0 {
			t.Fatalf("the server did not start: %v", result.wait())
		}
		return strings.Contains(log.String(), "msg=serving")
	})
	return result
}

func get(t testing.TB, address, path string) (status int, body string) {
	t.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: patience}
	res, err := client.Get("http://" + address + path)
	must(t, err)
	data, err := io.ReadAll(res.Body)
	must(t, err)
	must(t, res.Body.Close())
	return res.StatusCode, string(data)
}

func (s *served) awaitMetric(t testing.TB, line string) {
	t.Helper()
	eventually(t, "the metrics have "+line, func() bool {
		_, body := get(t, s.AdminAddress(), "/metrics")
		return strings.Contains(body, "\n"+line+"\n")
	})
}

func runServer(ctx context.Context) error {
	var o server.Options
	if err := json.Unmarshal([]byte(os.Args[3]), &o); err != nil {
		return err
	}
	s, err := server.Listen(os.Args[2], o)
	if err != nil {
		return err
	}
	return s.Serve(ctx)
}

// serveApart starts a server as a process, which can take signals.
func serveApart(t testing.TB, manifest string, o server.Options) *process {
	t.Helper()
	o.DrainTimeout, o.HandshakeTimeout = patience, patience
	encoded, err := json.Marshal(o)
	must(t, err)
	p := newProcess(t, "as-server", manifest, string(encoded))
	p.start(t)
	p.log.await(t, "serving")
	return p
}

func remoteSpec(tls *host.TLS, addresses ...string) host.Spec {
	return host.Spec{
		Name: "subject", Remote: &host.Remote{Addresses: addresses, TLS: tls, DialTimeout: patience},
		StartupTimeout: patience, ShutdownTimeout: patience, HealthInterval: patience,
	}
}

func tryConnect(t testing.TB, spec host.Spec, opts ...host.Option) (*host.Plugin, error) {
	logger := slog.New(slog.NewTextHandler(newTranscript(t), nil))
	h, err := host.New(testContext(t), []host.Spec{spec}, append(opts, host.WithLogger(logger))...)
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() {
		if err := h.Close(); err != nil {
			t.Error(err)
		}
	})
	return h.Plugin(spec.Name), nil
}

func connect(t testing.TB, spec host.Spec, opts ...host.Option) *host.Plugin {
	t.Helper()
	p, err := tryConnect(t, spec, opts...)
	must(t, err)
	return p
}

func awaitReplicas(t testing.TB, p *host.Plugin, want int) {
	t.Helper()
	eventually(t, fmt.Sprintf("%d replicas are ready", want), func() bool {
		ready := 0
		for _, one := range p.Status().Instances {
			if one.State == host.StateReady {
				ready++
			}
		}
		return ready == want
	})
}

// gate is a host's service that holds each callback, and so the call behind it, until it is opened.
type gate struct {
	arrived chan struct{}
	open    func()
	option  host.Option
}

func newGate() *gate {
	opened := make(chan struct{})
	g := &gate{arrived: make(chan struct{}, 16), open: sync.OnceFunc(func() { close(opened) })}
	g.option = host.WithServices(testapi.NewBackService(back{do: func(ctx context.Context, text string) string {
		g.arrived <- struct{}{}
		select {
		case <-opened:
		case <-ctx.Done():
		}
		return text
	}}))
	return g
}

type method func(*testapi.TestClient, context.Context, *testapi.Msg) (*testapi.Msg, error)

// hold returns once a call has reached the gate. The function waits for its outcome.
func (g *gate) hold(t testing.TB, conn rpc.Conn, call method) func() (*testapi.Msg, error) {
	t.Helper()
	var res *testapi.Msg
	done, ctx := make(chan error, 1), testContext(t)
	go func() {
		var err error
		res, err = call(testapi.NewTestClient(conn), ctx, &testapi.Msg{Text: "back held"})
		done <- err
	}()
	select {
	case <-g.arrived:
	case err := <-done:
		t.Fatalf("the call ended before it was held: %v", err)
	}
	return func() (*testapi.Msg, error) {
		err := <-done
		return res, err
	}
}

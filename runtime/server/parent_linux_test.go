package server_test

import (
	"context"
	"os"
	"syscall"
	"testing"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// startChild does what a host in another language does, up to the handshake.
func startChild(t *testing.T, manifest string) (*process, *conn.Conn) {
	t.Helper()
	ours, theirs, err := transport.Pair()
	must(t, err)
	p := newProcess(t, "as-child", manifest)
	p.ExtraFiles, p.Env = []*os.File{theirs}, append(p.Env, "PLUGINART_TRANSPORT=fd:3")
	p.start(t)
	must(t, theirs.Close())
	mux, err := conn.NewMux(signing("parent"))
	must(t, err)
	c, err := conn.Dial(testContext(t), ours, conn.Options{Services: mux.Services(), Handler: mux, AnnounceContracts: true})
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return p, c
}

func named(c rpc.Conn, plugin string) rpc.Conn {
	return rpc.ConnFunc(func(ctx context.Context, call *rpc.Call) error {
		call.Plugin = plugin
		return c.Invoke(ctx, call)
	})
}

func TestChildServesItsParent(t *testing.T) {
	t.Parallel()
	p, c := startChild(t, subjectManifest(t))
	ctx, subject := testContext(t), named(c, "subject")
	_, err := testapi.NewTestClient(subject).Do(ctx, &testapi.Msg{})
	wantError(t, err, rpc.FailedPrecondition, "have not started")
	must(t, c.Start(ctx))

	behavesLikeAPlugin(t, subject, "parent")
	wantText(t, subject, "stray hi", "hi parent")
	_, err = testapi.NewTestClient(named(c, "subjekt")).Do(ctx, &testapi.Msg{})
	wantError(t, err, rpc.NotFound, `did you mean "subject"`)

	_, err = testapi.NewTestClient(subject).Do(ctx, &testapi.Msg{Text: "exit", N: 3})
	wantError(t, err, rpc.Unavailable, "exit status 3")
	pid := do(t, subject, "").N

	c.Goodbye("done")
	p.wantExit(t, 0)
	awaitGone(t, pid)
}

func TestChildSaysWhyPluginsDidNotStart(t *testing.T) {
	t.Parallel()
	p, c := startChild(t, writeManifest(t, "[[plugins]]\nname = \"a\"\npath = \"./absent\"\n"))
	wantError(t, c.Start(testContext(t)), rpc.Unavailable, "absent")
	c.Goodbye("done")
	p.wantExit(t, 0)
}

func TestChildEndsWithItsParent(t *testing.T) {
	t.Parallel()
	p, c := startChild(t, subjectManifest(t))
	must(t, c.Start(testContext(t)))
	pid := do(t, named(c, "subject"), "").N
	must(t, c.Close())
	p.wantExit(t, 1)
	awaitGone(t, pid)
}

func TestChildStopsOnSIGTERM(t *testing.T) {
	t.Parallel()
	p, c := startChild(t, subjectManifest(t))
	must(t, c.Start(testContext(t)))
	must(t, p.Process.Signal(syscall.SIGTERM))
	p.wantExit(t, 0)
}

func TestChildStandsInForOnePlugin(t *testing.T) {
	t.Parallel()
	h, err := host.New(testContext(t), []host.Spec{{
		Name: "subject", Path: self(t), Args: []string{"as-child", subjectManifest(t)},
		Env: map[string]string{"GORACE": quickExit}, StartupTimeout: patience, HealthInterval: patience,
	}}, host.WithServices(signing("outer")))
	must(t, err)
	behavesLikeAPlugin(t, h.Plugin("subject"), "outer")
	must(t, h.Close())
}

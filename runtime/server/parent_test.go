package server_test

import (
	"context"
	"errors"
	"os"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// startChild does what a host in another language does, up to the handshake.
func startChild(t *testing.T, manifest string) (*process, *conn.Conn) {
	t.Helper()
	p := newProcess(t, "as-child", manifest)
	ours, theirs := connectChild(t, p)
	p.start(t)
	for _, file := range theirs {
		must(t, file.Close())
	}
	mux, err := conn.NewMux(signing("parent"))
	must(t, err)
	c, err := conn.Dial(testContext(t), ours, conn.Options{Services: mux.Services(), Handler: mux, AnnounceContracts: true})
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return p, c
}

// connectChild returns the two ends of the connection that p will be started with.
func connectChild(t *testing.T, p *process) (ours transport.Transport, theirs []*os.File) {
	ours, socket, err := transport.Pair()
	if !errors.Is(err, errors.ErrUnsupported) {
		must(t, err)
		p.ExtraFiles, p.Env = []*os.File{socket}, append(p.Env, "PLUGINART_TRANSPORT=fd:3")
		return ours, p.ExtraFiles
	}
	stdin, toChild, errIn := os.Pipe()
	fromChild, stdout, errOut := os.Pipe()
	must(t, errors.Join(errIn, errOut))
	p.Stdin, p.Stdout, p.Env = stdin, stdout, append(p.Env, "PLUGINART_TRANSPORT=stdio")
	return transport.Pipes(fromChild, toChild), []*os.File{stdin, stdout}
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

func TestChildIsQuietIfItsParentHangsUpAfterAFailedStart(t *testing.T) {
	t.Parallel()
	p, c := startChild(t, writeManifest(t, "[[plugins]]\nname = \"a\"\npath = \"./absent\"\n"))
	wantError(t, c.Start(testContext(t)), rpc.Unavailable, "absent")
	must(t, c.Close())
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
	testenv.Terminate(t, p.Process.Pid)
	p.wantExit(t, 0)
}

func TestChildStandsInForOnePlugin(t *testing.T) {
	t.Parallel()
	h, err := host.New(testContext(t), []host.Spec{{
		Name: "subject", Path: testenv.Self(), Args: []string{"as-child", subjectManifest(t)},
		Env: map[string]string{"GORACE": quickExit}, StartupTimeout: patience, HealthInterval: patience,
	}}, host.WithServices(signing("outer")))
	must(t, err)
	behavesLikeAPlugin(t, h.Plugin("subject"), "outer")
	must(t, h.Close())
}

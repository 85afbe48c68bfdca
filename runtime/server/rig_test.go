package server_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/runtime/server"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// patience bounds every wait for something that should happen.
const patience = 60 * time.Second

// TestMain lets the test binary stand in for the plugin and for `pluginart serve`.
func TestMain(m *testing.M) {
	roles := map[string]func(context.Context) error{
		"as-plugin": func(context.Context) error { runSubject(); return nil },
		"as-child":  func(ctx context.Context) error { return server.ServeParent(ctx, os.Args[2]) },
		"as-server": runServer,
		"as-host":   runHost,
	}
	if len(os.Args) > 1 && roles[os.Args[1]] != nil {
		ctx, _ := signal.NotifyContext(context.Background(), syscall.SIGTERM)
		if err := roles[os.Args[1]](ctx); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		os.Exit(0)
	}
	os.Exit(m.Run())
}

// quickExit spares each process the second that the race detector sleeps at its end.
const quickExit = "atexit_sleep_ms=0"

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func testContext(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	t.Cleanup(cancel)
	return ctx
}

var eventually = testenv.Eventually

func wantError(t testing.TB, err error, code rpc.Code, text string) {
	t.Helper()
	if err == nil || rpc.CodeOf(err) != code || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v (%v); want code %v and %q", err, rpc.CodeOf(err), code, text)
	}
}

func writeManifest(t testing.TB, plugins string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "pluginart.toml")
	must(t, os.WriteFile(path, []byte("version = 1\n"+plugins), 0o600))
	return path
}

// subjectManifest returns a manifest with the plugin "subject".
func subjectManifest(t testing.TB, more ...string) string {
	return writeManifest(t, fmt.Sprintf(`[[plugins]]
name = "subject"
path = %q
args = ["as-plugin"]
env = { GORACE = %q }
config = { greeting = "default" }
startup_timeout = "60s"
health_interval = "20s"
%s
`, testenv.Self(), quickExit, strings.Join(more, "\n")))
}

func do(t testing.TB, conn rpc.Conn, text string) *testapi.Msg {
	t.Helper()
	res, err := testapi.NewTestClient(conn).Do(testContext(t), &testapi.Msg{Text: text})
	must(t, err)
	return res
}

func wantText(t testing.TB, conn rpc.Conn, request, want string) {
	t.Helper()
	if got := do(t, conn, request).Text; got != want {
		t.Fatalf("%q gave %q; want %q", request, got, want)
	}
}

// transcript collects a log.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *transcript) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *transcript) await(t testing.TB, text string) {
	t.Helper()
	eventually(t, fmt.Sprintf("the log has %q", text), func() bool { return strings.Contains(l.String(), text) })
}

func newTranscript(t testing.TB) *transcript {
	l := new(transcript)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("log:\n%s", l)
		}
	})
	return l
}

// process is this binary in one of its roles.
type process struct {
	*exec.Cmd
	log  *transcript
	done chan struct{}
}

func newProcess(t testing.TB, args ...string) *process {
	p := &process{Cmd: exec.Command(testenv.Self(), args...), log: newTranscript(t), done: make(chan struct{})}
	p.Env, p.Stderr = append(os.Environ(), "GORACE="+quickExit), p.log
	p.WaitDelay = time.Second
	return p
}

func (p *process) start(t testing.TB) {
	t.Helper()
	must(t, p.Start())
	go func() {
		defer close(p.done)
		_ = p.Wait()
	}()
	t.Cleanup(func() {
		_ = p.Process.Kill()
		<-p.done
	})
}

func (p *process) wantExit(t testing.TB, code int) {
	t.Helper()
	select {
	case <-p.done:
	case <-time.After(patience):
		t.Fatal("the process did not exit")
	}
	if got := p.ProcessState.ExitCode(); got != code {
		t.Fatalf("exit code %d; want %d", got, code)
	}
}

func awaitGone(t testing.TB, pid int64) {
	t.Helper()
	eventually(t, "the plugin's process has ended", func() bool { return !testenv.Alive(int(pid)) })
}

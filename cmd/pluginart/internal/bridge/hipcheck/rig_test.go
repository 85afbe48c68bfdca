package hipcheck_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/hipcheck"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/cli"
	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/testdata/contracts/go/subject"
)

// The test binary is also the plugin, and the pluginart command that entry points run.
func TestMain(m *testing.M) {
	switch append(os.Args, "")[1] {
	case "subject":
		plugin.Main(subject.NewConfigurableSubjectService(newHandler))
	case "silent":
		time.Sleep(patience)
	case "bridge":
		os.Exit(cli.Run(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
	default:
		os.Exit(m.Run())
	}
}

// writeManifest lists the subject under the names subject and other-one.
func writeManifest(dir, mode, extra string) string {
	text := "version = 1\n"
	for _, name := range []string{"other-one", "subject"} {
		text += fmt.Sprintf(`[[plugins]]
name = %q
path = %q
args = [%q]
env = { GORACE = "atexit_sleep_ms=0" }
startup_timeout = "2m"
health_interval = "0s"
`, name, must(os.Executable()), mode)
	}
	path := filepath.Join(dir, "pluginart.toml")
	return must(path, os.WriteFile(path, []byte(text+extra), 0o666))
}

// bridge is a bridge in this process, with a peer connected to it.
type bridge struct {
	*peer
	log  *transcript
	wait func() error // until it has ended
}

func serve(t *testing.T, opts hipcheck.Options) *bridge { return serveWithin(t, opts, patience) }

func serveWithin(t *testing.T, opts hipcheck.Options, loneliness time.Duration) *bridge {
	if opts.Manifest == "" {
		opts.Manifest = writeManifest(t.TempDir(), "subject", "")
	}
	opts.Plugin = "subject"
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	b, ended := &bridge{log: new(transcript)}, make(chan error, 1)
	go func() {
		ended <- hipcheck.ServeOn(ctx, opts, listener, hipcheck.NewLogger(b.log, "subject", "error"), loneliness)
	}()
	b.wait = sync.OnceValue(func() error {
		select {
		case err := <-ended:
			return err
		case <-time.After(patience):
			t.Error("the bridge did not end")
			return nil
		}
	})
	t.Cleanup(func() {
		cancel()
		_ = b.wait()
	})
	b.peer = dial(t, listener.Addr().String())
	return b
}

const hello = `{"greeting":"hello"}`

// started returns a bridge that is ready for queries, in a parallel test.
func started(t *testing.T) *bridge {
	t.Parallel()
	b := serve(t, hipcheck.Options{})
	b.start(hello)
	return b
}

type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (w *transcript) Write(b []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.Write(b)
}

func (w *transcript) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.String()
}

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

func equal[T any](t failer, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %.600s\nwant %.600s", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func contains(t failer, got any, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(fmt.Sprint(got), part) {
			t.Fatalf("%q is not in: %.2000s", part, fmt.Sprint(got))
		}
	}
}

var eventually = testenv.Eventually

// pluginart runs the command in this process.
func pluginart(args ...string) (stdout, stderr string, code int) {
	var out, errs transcript
	code = cli.Run(args, nil, &out, &errs)
	return out.String(), errs.String(), code
}

func succeed(t *testing.T, args ...string) string {
	t.Helper()
	stdout, stderr, code := pluginart(args...)
	if code != 0 {
		t.Fatalf("pluginart %q: exit code %d: %s", args, code, stderr)
	}
	return stdout
}

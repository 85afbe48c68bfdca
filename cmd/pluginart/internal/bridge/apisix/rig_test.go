//go:build unix

package apisix_test

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/filter"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/cli"
	"github.com/pluginart/pluginart/runtime/plugin"
)

const patience = 2 * time.Minute

var routes atomic.Int64

// TestMain makes the test binary both the pluginart command and the plugins.
func TestMain(m *testing.M) {
	switch append(os.Args, "")[1] {
	case "bridge":
		os.Exit(cli.Run(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
	case "puppet":
		servePuppet()
	case "stranger":
		plugin.Main(filter.NewGatewayService(filter.UnimplementedGatewayHandler{}))
	}
	os.Exit(m.Run())
}

const manifest = `version = 1
[defaults]
startup_timeout = "2m"
health_interval = "1m"
[[plugins]]
name = "puppet"
path = %[1]q
args = ["puppet"]
env = { GORACE = "atexit_sleep_ms=0" }
config = { with = "the manifest's word" }
[[plugins]]
name = "stranger"
path = %[1]q
args = ["stranger"]
env = { GORACE = "atexit_sleep_ms=0" }
lazy = true
[[plugins]]
name = "stuck"
path = "/bin/sh"
args = ["-c", "exec sleep 3600"]
startup_timeout = "1h"
lazy = true
[[plugins]]
name = "unbuilt"
path = "./bin/unbuilt"
max_restarts = 0
`

// runner is a process of the bridge, started as APISIX does: with one pipe for all its output.
type runner struct {
	testing.TB
	*exec.Cmd
	socket string

	mu  sync.Mutex
	log strings.Builder
}

func (r *runner) Write(b []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(b)
}

func (r *runner) logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

func (r *runner) check(err error) {
	if err != nil {
		r.Helper()
		r.Fatal(err)
	}
}

// newRunner returns a runner that is not started yet.
func newRunner(t testing.TB, args ...string) *runner {
	r := &runner{TB: t}
	dir, err := os.MkdirTemp("", "apisix") // A socket's path must be short.
	r.check(err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	self, err := os.Executable()
	r.check(err)
	r.check(os.WriteFile(filepath.Join(dir, "pluginart.toml"), fmt.Appendf(nil, manifest, self), 0o644))
	r.socket = filepath.Join(dir, "runner.sock")
	ctx, cancel := context.WithTimeout(context.Background(), 5*patience)
	t.Cleanup(cancel)
	r.Cmd = exec.CommandContext(ctx, self, append([]string{"bridge", "apisix"}, args...)...)
	r.Dir, r.Stdout, r.Stderr, r.WaitDelay = dir, r, r, patience
	r.Env = []string{"APISIX_LISTEN_ADDRESS=unix:" + r.socket, "APISIX_CONF_EXPIRE_TIME=3600", "GORACE=atexit_sleep_ms=0"}
	return r
}

func (r *runner) start() *runner {
	r.check(r.Start())
	r.Cleanup(func() {
		if r.ProcessState == nil {
			r.stop()
		}
		if log := r.logged(); r.Failed() || strings.Contains(log, "DATA RACE") {
			r.Error(log)
		}
	})
	r.awaitLog("listening")
	return r
}

func (r *runner) stop() {
	r.check(r.Process.Signal(syscall.SIGTERM))
	r.check(r.Wait())
}

func (r *runner) await(what string, done func() bool) {
	r.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (r *runner) awaitLog(text string) {
	r.Helper()
	r.await(text, func() bool { return strings.Contains(r.logged(), text) })
}

func (r *runner) dial() *client {
	conn, err := net.Dial("unix", r.socket)
	r.check(err)
	r.Cleanup(func() { _ = conn.Close() })
	return &client{TB: r.TB, conn: conn, in: bufio.NewReader(conn), b: flatbuffers.NewBuilder(0)}
}

func connect(t *testing.T, args ...string) (*runner, *client) {
	t.Parallel()
	r := newRunner(t, args...).start()
	return r, r.dial()
}

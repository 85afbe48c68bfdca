package host_test

import (
	"bufio"
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func TestStrayPrintsReachTheLogAndStdinIsEmpty(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.install("echo from the wrapper; QUIRKS=print-first")
		r.start().do("stdout in a call\n")
		equal(t, "stdin", r.do("stdin").Text, "")
		for _, text := range []string{"from the wrapper", "hello from init", "in a call"} {
			r.awaitLog(text, "plugin=p", "level=INFO")
		}
	}, allTransports...)
}

func TestAHostMayHandAPluginItsInput(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	path := filepath.Join(r.spec.Dir, "input")
	must(t, os.WriteFile(path, []byte("typed"), 0o600))
	var err error
	r.spec.Stdin, err = os.Open(path)
	must(t, err)
	equal(t, "stdin", r.start().do("stdin").Text, "typed")
	must(t, r.spec.Stdin.Close())
}

func TestFloodsAreCutAndMarked(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.quirks("flood-first").start().do("all stdout \n; stderr \n; flood")
		must(t, r.host.Close())
		if cuts := r.logged("xxx", "cut=true"); cuts < 3 || len(strings.Join(r.records, "")) > 1<<20 {
			t.Errorf("40 MB of output gave %d cut lines and %d bytes of log", cuts, len(strings.Join(r.records, "")))
		}
	}, allTransports...)
}

type stuckWriter struct {
	*rig
	freed chan struct{}
}

func (w stuckWriter) Write(p []byte) (int, error) {
	<-w.freed
	return w.rig.Write(p)
}

func TestAStuckLogOrEventHandlerHoldsNothingUp(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		sink := stuckWriter{r, make(chan struct{})}
		r.start(host.WithLogger(slog.New(slog.NewTextHandler(sink, nil))), host.WithEvents(func(host.Event) { <-sink.freed }))
		r.do("all chatter; flood")
		wantError(t, r.try("all stderr \n; exit"), rpc.Unavailable, "last words")
		r.do("pid")
		must(t, r.host.Close())
		close(sink.freed)
		r.awaitLog("output dropped", "plugin=p", "lines=")
		r.awaitLog("plugin exited", "exit status 3")
		if kept := r.logged("yyy"); kept > 10000 {
			t.Errorf("%d of 30000 lines were held in memory", kept)
		}
	})
}

func TestRecordsKeepTheirLevelAndOddLinesAreNotLost(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.start().do("slog")
		r.do("stderr {\"msg\":7,\"level\":[]}\nnull\n{}\nbad \xff\nno newline")
		must(t, r.host.Close())
		equal(t, "the record", r.logged(`level=WARN msg="disk is low" plugin=p free=12 disk.name=sda`), 1)
		for _, text := range []string{`level\":[]`, "msg=null", "msg={}", `bad \\xff`, "no newline"} {
			equal(t, text, r.logged(text, "plugin=p", "stream=stderr"), 1)
		}
	})
}

func TestAPluginSeesOnlyAllowedVariablesAndItsOwnDescriptors(t *testing.T) {
	for name, value := range map[string]string{"SECRET": "s", "APP_A": "a", "SSL_CERT_FILE": "/ca", "HTTPS_PROXY": "http://proxy", "HTTP_PROXY": "http://u:pw@proxy"} {
		t.Setenv(name, value)
	}
	r := newRig(t)
	r.spec.PassEnv = []string{"APP_*"}
	r.peer("q")
	r.start()
	for name, want := range map[string]string{
		"SECRET": "", "HTTP_PROXY": "", "APP_A": "a", "SSL_CERT_FILE": "/ca", "HTTPS_PROXY": "http://proxy", "PATH": os.Getenv("PATH"),
	} {
		equal(t, name, r.do("getenv "+name).Text, want)
	}
	equal(t, "the peer's APP_A", r.do("peer q getenv APP_A").Text, "")

	theirs := strings.Split(r.do("peer q descriptors").Text, "\n")
	var channels int
	for target := range strings.SplitSeq(r.do("descriptors").Text, "\n") {
		if strings.HasPrefix(target, "socket:") || strings.HasPrefix(target, "pipe:") {
			channels++
			equal(t, "shared "+target, slices.Contains(theirs, target), false)
		}
	}
	equal(t, "the socket and two pipes", channels, 3)
}

func TestAPluginDoesNotGetTheDescriptorsThatItsHostWasStartedWith(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		secret, err := os.Create(filepath.Join(r.spec.Dir, "secret"))
		must(t, err)
		cmd, _, pid := startHostProcess(t, r, "idle", secret)
		must(t, secret.Close())
		equal(t, "the host has it", slices.Contains(descriptors(strconv.Itoa(cmd.Process.Pid)), secret.Name()), true)
		equal(t, "the plugin has it", slices.Contains(descriptors(strconv.Itoa(pid)), secret.Name()), false)
	}, "auto", "stdio")
}

func TestSharedMemoryIsUsedUnlessItIsTurnedOff(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		maps, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", r.start().pid()))
		must(t, err)
		equal(t, "mapped", strings.Contains(string(maps), "memfd:"), r.spec.Transport == "auto")
	}, allTransports...)
}

// listen starts the plugin by hand, and returns its pid and what it says to attach with.
func listen(t *testing.T, r *rig) (pid int, token, path string) {
	cmd := exec.CommandContext(r.ctx, "sh", "-c", `umask 000; exec "$0" --listen s`, r.spec.Path)
	cmd.Dir, cmd.Env = r.spec.Dir, []string{"ROLE=plugin"}
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	line, err := bufio.NewReader(stdout).ReadString('\n')
	must(t, err)
	token, path, _ = strings.Cut(strings.TrimSpace(strings.SplitN(line, "=", 3)[2]), "@")
	return cmd.Process.Pid, token, path
}

func TestAnAttachedPluginMayPauseAndOutlivesTheHost(t *testing.T) {
	r := newRig(t)
	pid, token, path := listen(t, r)
	info, err := os.Stat(path)
	must(t, err)
	equal(t, "access for others", info.Mode().Perm()&0o077, 0)

	t.Setenv("PLUGINART_ATTACH", "p=wrong@"+path)
	wantError(t, r.open(), rpc.Unauthenticated, path)

	t.Setenv("PLUGINART_ATTACH", "p="+token+"@"+path+",typo=t@/x")
	r.spec.HealthInterval, r.spec.IdleTimeout = time.Millisecond, time.Millisecond
	r.peer("clock").HealthInterval = 600 * time.Millisecond
	equal(t, "pid", r.start().pid(), pid)
	r.awaitLog("level=WARN", "does not have", "typo")
	testenv.Freeze(t, pid)
	call := r.background("back")
	clock := r.host.Plugin("clock")
	testenv.Freeze(t, clock.Status().PID)
	eventually(t, "a supervised plugin's replacement", func() bool { return clock.Status().Run == 2 })
	must(t, syscall.Kill(pid, syscall.SIGCONT))
	must(t, call())
	must(t, r.host.Close())
	equal(t, "events", r.kinds(), "start_failed failed started stopped")
	equal(t, "pid for a second host", r.start().pid(), pid)
}

func TestAFailedAttachSignalsNobody(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	bystander := exec.CommandContext(ctx, "sleep", "600")
	must(t, bystander.Start())
	defer func() {
		cancel()
		_ = bystander.Wait()
	}()
	r := newRig(t)
	t.Setenv("PLUGINART_ATTACH", "p="+strconv.Itoa(bystander.Process.Pid)+"@"+filepath.Join(r.spec.Dir, "dead"))
	wantError(t, r.open(), rpc.Unavailable, "dead", "--listen")
	equal(t, "the bystander runs", alive(bystander.Process.Pid), true)

	t.Setenv("PLUGINART_ATTACH", "p=secret")
	err := r.open()
	wantError(t, err, rpc.Unknown, "NAME=TOKEN@PATH")
	equal(t, "the token is shown", strings.Contains(err.Error(), "secret"), false)
}

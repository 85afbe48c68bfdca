package host_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// stat returns the fields of /proc/PID/stat from the state on, or nil.
func stat(pid int) []string {
	data, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return nil
	}
	return strings.Fields(string(data[strings.LastIndexByte(string(data), ')')+1:]))
}

// children counts this process's children, zombies included.
func children() (n int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if fields := stat(pid); len(fields) > 1 && fields[1] == strconv.Itoa(os.Getpid()) {
				n++
			}
		}
	}
	return n
}

func TestCtrlCReachesOnlyTheHost(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		cmd, lines, pid := startHostProcess(t, r, "idle")
		equal(t, "the plugin's process group", stat(pid)[2], strconv.Itoa(pid))
		must(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGINT))
		lines.Scan()
		equal(t, "pid, call and Close after Ctrl-C", lines.Text(), fmt.Sprint(pid, " <nil> <nil>"))
	})
}

func TestAPluginOutlivesTheThreadAndContextOfItsStart(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		ctx, cancel := context.WithCancel(r.ctx)
		opened := make(chan error)
		var thread int
		go func() {
			runtime.LockOSThread() // Never unlocked, so the thread ends with the goroutine.
			thread = syscall.Gettid()
			h, err := host.New(ctx, []host.Spec{r.spec}, r.options()...)
			if err == nil {
				r.adopt(h)
			}
			opened <- err
		}()
		must(t, <-opened)
		pid := r.plugin.Status().PID
		cancel()
		eventually(t, "the thread to end", func() bool { return thread == os.Getpid() || stat(thread) == nil })
		equal(t, "pid", r.pid(), pid)
	})
}

func TestCloseEndsAPluginsChildrenAndDoesNotWaitForEscapedOnes(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.start()
		child, _ := strconv.Atoi(r.do("spawn").Text)
		escaped, err := strconv.Atoi(r.do("spawn session").Text)
		must(t, err)
		defer func() { _ = syscall.Kill(escaped, syscall.SIGKILL) }()
		equal(t, "the child runs", testenv.Alive(child), true)
		must(t, r.host.Close())
		eventually(t, "the child to end", func() bool { return !testenv.Alive(child) })
		equal(t, "the escaped child runs", testenv.Alive(escaped), true)
	})
}

func TestNoFilesOrPortsAreNeeded(t *testing.T) {
	base := t.TempDir()
	readOnly := base + "/read-only"
	must(t, os.Mkdir(readOnly, 0o500))
	rigs := []*rig{newRig(t), newRig(t), newRig(t)}
	for i, dir := range []string{base + "/" + strings.Repeat("d", 200), readOnly, "/nonexistent"} {
		t.Setenv("TMPDIR", dir)
		r := rigs[i].start()
		equal(t, "the plugin's TMPDIR", r.do("getenv TMPDIR").Text, dir)
		wantError(t, r.try("exit"), rpc.Unavailable)
		equal(t, "a callback after a restart", r.do("back hello").Text, "hello")
		var sockets []string
		for _, target := range descriptors(strconv.Itoa(r.pid())) {
			if inode, ok := strings.CutPrefix(target, "socket:["); ok {
				sockets = append(sockets, strings.TrimSuffix(inode, "]"))
			}
		}
		unix, err := os.ReadFile("/proc/net/unix")
		must(t, err)
		if len(sockets) != 1 || !strings.Contains(string(unix), " "+sockets[0]+"\n") {
			t.Errorf("want one Unix socket without a path, got inodes %v", sockets)
		}
	}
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

func TestAPluginHasOnlyItsOwnDescriptors(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.peer("q")
	r.start()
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

func TestManyCallbacksNeedNoNewDescriptors(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	var calls atomic.Int64
	r.back = func(_ context.Context, req *msg) (*msg, error) { calls.Add(1); return req, nil }
	before := r.askers().do("descriptors").Text
	_, err := r.client.Do(r.ctx, &msg{Text: "call-often", N: 1000})
	must(t, err)
	equal(t, "callbacks", calls.Load(), 1000)
	equal(t, "descriptors", r.do("descriptors").Text, before)
}

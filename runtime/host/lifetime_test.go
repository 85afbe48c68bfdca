package host_test

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// runHost is a host that prints its plugin's pid once it is at the moment WHEN.
func runHost() {
	ctx, when := context.Background(), os.Getenv("WHEN")
	interrupts := make(chan os.Signal, 1)
	signal.Notify(interrupts, os.Interrupt)
	r := &rig{spec: pluginSpec("p", "")}
	r.spec.Transport = os.Getenv("TRANSPORT")
	if when == "before the handshake" {
		r.spec.Env["ROLE"], r.spec.Env["PID_FILE"] = "sleeper", "pid"
		go func() {
			var pid []byte
			for ; len(pid) == 0; pid, _ = os.ReadFile("pid") {
				time.Sleep(time.Millisecond)
			}
			for os.Remove("pid") != nil { // Windows refuses while it is open.
				time.Sleep(time.Millisecond)
			}
			fmt.Println(string(pid))
		}()
	}
	h, err := host.New(ctx, []host.Spec{r.spec}, r.options()...)
	if err != nil {
		panic(err)
	}
	client := testapi.NewTestClient(h.Plugin("p"))
	if when == "in a call" {
		go func() { _, _ = client.Do(ctx, &msg{Text: "hang"}) }()
		for h.Plugin("p").Status().InFlight == 0 {
			time.Sleep(time.Millisecond)
		}
	}
	pid := strconv.Itoa(h.Plugin("p").Status().PID)
	if when == "it is the plugin's child" {
		pid = check(client.Do(ctx, &msg{Text: "spawn"})).Text
	}
	fmt.Println(pid)
	<-interrupts
	res, err := client.Do(ctx, &msg{Text: "pid"})
	fmt.Println(res.N, err, h.Close())
}

func startHostProcess(t *testing.T, r *rig, when string, inherited ...*os.File) (cmd *exec.Cmd, lines *bufio.Scanner, pluginPID int) {
	cmd = exec.CommandContext(r.ctx, r.spec.Path)
	cmd.Env = append(os.Environ(), "ROLE=host", "WHEN="+when, "TRANSPORT="+r.spec.Transport, "TMPDIR="+r.spec.Dir, "GORACE=atexit_sleep_ms=0")
	cmd.Dir, cmd.Stderr = r.spec.Dir, os.Stderr
	apart(cmd)
	if inherited != nil {
		cmd.ExtraFiles = append(make([]*os.File, 6), inherited...)
	}
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	lines = bufio.NewScanner(stdout)
	lines.Scan()
	pluginPID, err = strconv.Atoi(lines.Text())
	must(t, err)
	return cmd, lines, pluginPID
}

func TestAPluginAndItsChildrenDieWithTheHostAndLeaveNoFiles(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		for _, when := range []string{"idle", "frozen", "in a call", "before the handshake", "it is the plugin's child"} {
			if runtime.GOOS == "darwin" && when != "idle" && when != "in a call" {
				continue // There only a plugin that reads its connection notices.
			}
			cmd, _, pid := startHostProcess(t, r, when)
			if when == "frozen" {
				testenv.Freeze(t, pid)
			}
			must(t, cmd.Process.Kill())
			eventually(t, "the plugin to die when "+when, func() bool { return !testenv.Alive(pid) })
		}
		files, err := os.ReadDir(r.spec.Dir)
		must(t, err)
		equal(t, "files left", len(files), 0)
	})
}

func TestCloseRefusesNewCallsAndLetsCallsAndTheStopHookFinish(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		entered, open := r.gate()
		r.peer("q")
		r.quirks("on-stop").start()
		call := r.background("all back call; peer q pid")
		<-entered
		closed := make(chan error)
		go func() { closed <- r.host.Close() }()
		eventually(t, "a refusal", func() bool { return r.try("pid") != nil })
		wantError(t, r.try("pid"), rpc.Unavailable, "the host is closed")
		open()
		must(t, call())
		must(t, <-closed)
		equal(t, "the hook's call", <-entered, "on-stop")
		equal(t, "warnings", r.logged("level=WARN")+r.logged("level=ERROR"), 0)
		equal(t, "events", r.kinds(), "started stopped")
		equal(t, "state", r.plugin.Status().State, host.StateStopped)
		must(t, r.host.Close())
		wantError(t, r.plugin.Revive(r.ctx), rpc.Unavailable, "the host is closed")
		wantError(t, r.host.Reload(r.ctx), rpc.Unavailable, "the host is closed")
	}, allTransports...)
}

func TestCloseKillsAFrozenPluginAndSaysSo(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.ShutdownTimeout, r.spec.HealthInterval = 200*time.Millisecond, -1
		pid := r.start().pid()
		testenv.Freeze(t, pid)
		call := r.background("pid")
		eventually(t, "the call", func() bool { return r.plugin.Status().InFlight == 1 })
		wantError(t, r.host.Close(), rpc.Unavailable, "plugin p", "shutdown_timeout (200ms)")
		wantError(t, call(), rpc.Unavailable, "shutdown_timeout")
		equal(t, "reaped", testenv.Reaped(pid), true)
	}, allTransports...)
}

func TestHostsThatStartTogetherEachGetTheirOwnPlugin(t *testing.T) {
	t.Parallel()
	results := make(chan error)
	for i := range 20 {
		r := newRig(t)
		r.spec.Env["TAG"] = strconv.Itoa(i)
		go func() {
			err := r.open()
			if err == nil {
				var res *msg
				if res, err = r.client.Do(r.ctx, &msg{Text: "getenv TAG"}); err == nil && res.Text != strconv.Itoa(i) {
					err = fmt.Errorf("host %d reached plugin %s", i, res.Text)
				}
			}
			results <- err
		}()
	}
	for range 20 {
		if err := <-results; err != nil {
			t.Error(err)
		}
	}
}

func TestALazyPluginStartsOnceHoweverManyCallersRace(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.Lazy = true
		equal(t, "state", r.start().plugin.Status().State, host.StateIdle)
		var calls []func() error
		for range 50 {
			calls = append(calls, r.background("count"))
		}
		for _, call := range calls {
			must(t, call())
		}
		equal(t, "calls seen by one process", r.do("count").Text, "51")
		must(t, r.host.Close())
		equal(t, "events", r.kinds(), "started stopped")
	})
}

func TestAnIdlePluginStopsAndComesBack(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.IdleTimeout, r.spec.MaxRestarts = 20*time.Millisecond, -1
		r.start()
		for range 3 {
			pid := r.pid()
			eventually(t, "the idle stop", func() bool { return testenv.Reaped(pid) })
			r.awaitState(host.StateIdle)
		}
		status := r.plugin.Status()
		if status.Restarts != 0 || status.LastError != nil {
			t.Errorf("idle stops counted as failures: %+v", status)
		}
	})
}

func TestOpenCallsAndKeepAliveHoldOffTheIdleStop(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.IdleTimeout = 20 * time.Millisecond
		r.peer("clock").IdleTimeout = 200 * time.Millisecond
		entered, open := r.gate()
		r.start()
		// Another plugin's longer timeout shows that this one's has passed.
		outwait := func() {
			clock := r.host.Plugin("clock")
			must(t, clock.Revive(r.ctx))
			eventually(t, "the clock", func() bool { return clock.Status().State == host.StateIdle })
			equal(t, "state", r.plugin.Status().State, host.StateReady)
		}
		call := r.background("all back; keep")
		<-entered
		outwait()
		open()
		must(t, call())
		outwait()
		r.do("unkeep")
		r.awaitState(host.StateIdle)
	})
}

func TestCallsThatRaceWithIdleStopsAreNotLost(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.IdleTimeout = time.Millisecond
		r.start()
		for i := 0; r.plugin.Status().Run < 10; i++ {
			res, err := r.client.Up(r.ctx, items(&msg{N: 1}, &msg{N: 2}))
			must(t, err)
			equal(t, "sum", res.N, 3)
			time.Sleep(time.Duration(i%8) * 500 * time.Microsecond)
		}
	})
}

package host_test

import (
	"context"
	"errors"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func items(list ...*msg) iter.Seq[*msg] { return slices.Values(list) }

func TestACrashFailsItsCallWithTheReasonAndTheNextCallWorks(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.start()
		for command, status := range map[string]string{"exit": "exit status 3", "kill": testenv.Killed, "background-panic": "exit status 2"} {
			pid := r.pid()
			err := r.try(command)
			wantError(t, err, rpc.Unavailable, "plugin p", "testapi.Test/Do", status, "last words", strconv.Itoa(pid))
			if e := rpc.AsError(err); e.NotStarted || e.FromHandler {
				t.Errorf("%s: wrong origin: %#v", command, e)
			}
			equal(t, "calls seen by the next process", r.do("count").Text, "1")
		}
		status := r.plugin.Status()
		equal(t, "restarts", status.Restarts, 3)
		equal(t, "run", status.Run, 4)
		wantError(t, status.LastError, rpc.Unavailable, "last words")
		must(t, r.host.Close())
		equal(t, "events", r.kinds(), strings.Repeat("started exited ", 3)+"started stopped")
	}, allTransports...)
}

func TestAPluginThatKeepsFailingEndsInAFailedStateUntilRevived(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.MaxRestarts = 3
		r.quirks("exit-while-broken").start()
		broken := filepath.Join(r.spec.Dir, "broken")
		must(t, os.Mkdir(broken, 0o700))
		wantError(t, r.try("exit"), rpc.Unavailable)
		wantError(t, r.try("pid"), rpc.Unavailable, "max_restarts (3)", "exit status 7", "still broken")
		equal(t, "state", r.plugin.Status().State, host.StateFailed)
		equal(t, "refused unstarted", rpc.AsError(r.try("pid")).NotStarted, true)
		const want = "started exited start_failed start_failed start_failed failed"
		eventually(t, want, func() bool { return r.kinds() == want })
		r.awaitLog("level=ERROR", "plugin failed", "still broken")

		must(t, os.Remove(broken))
		must(t, r.plugin.Revive(r.ctx))
		wantError(t, r.try("exit"), rpc.Unavailable)
		r.do("pid") // The budget is full again.
	})
}

func TestRestartsBackOff(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.spec.Lazy, r.spec.MaxRestarts, r.spec.RestartBackoffMax = true, 4, time.Hour
	wantError(t, r.quirks("panic-in-init").start().try("pid"), rpc.Unavailable, "exit status 2")
	eventually(t, "the failed state", func() bool { return r.kinds() == strings.Repeat("start_failed ", 5)+"failed" })
	for i := range 4 {
		if gap, least := r.events[i+1].Time.Sub(r.events[i].Time), 50*time.Millisecond<<i; gap < least {
			t.Errorf("restart %d came after %s, want at least %s", i+1, gap, least)
		}
	}
}

func TestAHealthySpellRefillsTheBudget(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.MaxRestarts, r.spec.HealthInterval = 1, -1
		r.start()
		for range 4 {
			r.do("pid")
			time.Sleep(4 * r.spec.RestartBackoffMax)
			wantError(t, r.try("exit"), rpc.Unavailable, "exit status 3")
		}
		r.do("pid")
	})
}

func TestCallsWaitForARestartWithinTheirDeadlineAndCloseEndsTheWait(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.RestartBackoffMax, r.spec.MaxRestarts = time.Hour, 100
		r.quirks("exit-while-broken").start()
		must(t, os.Mkdir(filepath.Join(r.spec.Dir, "broken"), 0o700))
		wantError(t, r.try("exit"), rpc.Unavailable)
		waiting := r.background("pid")
		r.awaitLog("start_failed")

		ctx, cancel := context.WithTimeout(r.ctx, 20*time.Millisecond)
		defer cancel()
		_, err := r.client.Echo(ctx, &msg{})
		wantError(t, err, rpc.DeadlineExceeded, "waiting for the plugin", "still broken")

		must(t, r.host.Close())
		wantError(t, waiting(), rpc.Unavailable, "the host is closed")
		equal(t, "state", r.plugin.Status().State, host.StateStopped)
	})
}

func TestOnlyIdempotentCallsAreRepeatedAndNotForEver(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		var runs atomic.Int32
		r.back = func(_ context.Context, req *msg) (*msg, error) {
			runs.Add(1)
			return req, nil
		}
		r.spec.MaxRestarts = 10
		r.start()
		_, err := r.client.Idem(r.ctx, &msg{Text: "all back; exit-once"})
		must(t, err)
		equal(t, "runs of a call that crashes once", runs.Swap(0), 2)

		_, err = r.client.Idem(r.ctx, &msg{Text: "all back; exit"})
		wantError(t, err, rpc.Unavailable, "exit status 3")
		equal(t, "runs of a call that always crashes", runs.Swap(0), 3)

		wantError(t, r.try("all back; exit"), rpc.Unavailable)
		equal(t, "runs of a call that is not idempotent", runs.Swap(0), 1)

		_, err = r.client.Idem(r.ctx, &msg{Text: "all back; panic"})
		wantError(t, err, rpc.Internal)
		equal(t, "runs of a call whose handler fails", runs.Swap(0), 1)
	})
}

func TestARepeatThatCannotStartStillTellsOfTheFirstAttempt(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.MaxRestarts = -1
		_, err := r.start().client.Idem(r.ctx, &msg{Text: "exit"})
		wantError(t, err, rpc.Unavailable, "exit status 3")
		equal(t, "NotStarted", rpc.AsError(err).NotStarted, false)
	})
}

func TestAnIdempotentCallThatRunsOutOfTimeToBeRepeatedSaysSo(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		ctx, cancel := context.WithCancel(r.ctx)
		defer cancel()
		r.start()
		lost := r.plugin.Bare().(interface{ Done() <-chan struct{} }).Done()
		go func() {
			<-lost // The host now waits to see whether the process exits.
			cancel()
		}()
		_, err := r.client.Idem(ctx, &msg{Text: "hang-up"})
		wantError(t, err, rpc.Canceled, "being repeated after this")
		equal(t, "NotStarted", rpc.AsError(err).NotStarted, false)
	})
}

func TestACrashInAStreamIsAnError(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		var got int
		var last error
		for _, last = range r.start().client.Down(r.ctx, &msg{N: 3, Text: "all back; exit"}) {
			got++
		}
		equal(t, "three items and the error", got, 4)
		wantError(t, last, rpc.Unavailable, "exit status 3")
		_, err := r.client.Up(r.ctx, items(&msg{N: 1}, &msg{Text: "exit"}))
		wantError(t, err, rpc.Unavailable, "exit status 3")
	})
}

func TestTheStartHookRunsBeforeAnyCallAndAPinNeverReachesASuccessor(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.Config = map[string]any{"greeting": "Hi"}
		r.start(host.OnStart("p", func(ctx context.Context, conn rpc.Conn) error {
			client := testapi.NewTestClient(conn)
			res, err := client.Do(ctx, &msg{Text: "greeting"})
			if err == nil {
				time.Sleep(20 * time.Millisecond) // Room for a call to slip in.
				_, err = client.Do(ctx, &msg{Text: "set " + res.Text})
			}
			return err
		}))
		pin, err := r.plugin.Pin(r.ctx)
		must(t, err)
		res, err := testapi.NewTestClient(pin).Do(r.ctx, &msg{Text: "pid"})
		must(t, err)
		equal(t, "run", r.plugin.Status().Run, 1)
		testenv.Kill(t, int(res.N))

		states := make(chan string)
		for range 50 {
			go func() {
				res, err := r.client.Idem(r.ctx, &msg{Text: "get"})
				if err != nil {
					res = &msg{Text: err.Error()}
				}
				states <- res.Text
			}()
		}
		for range 50 {
			equal(t, "state", <-states, "Hi")
		}
		eventually(t, "the second run", func() bool { return r.plugin.Status().Run == 2 })
		_, err = testapi.NewTestClient(pin).Idem(r.ctx, &msg{Text: "get"})
		wantError(t, err, rpc.Unavailable, "has ended")
	})
}

func TestAStartHookThatFailsPanicsOrHangsFailsTheStart(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	wantError(t, r.open(host.OnStart("p", func(context.Context, rpc.Conn) error { return errors.New("no licence") })),
		rpc.Unavailable, "OnStart", "no licence")
	wantError(t, r.open(host.OnStart("p", func(context.Context, rpc.Conn) error { panic("oops") })),
		rpc.Unavailable, "OnStart", "panic: oops")

	stuck := make(chan struct{})
	defer close(stuck)
	ctx, cancel := context.WithCancel(r.ctx)
	r.ctx = ctx
	wantError(t, r.open(host.OnStart("p", func(context.Context, rpc.Conn) error {
		cancel()
		<-stuck
		return nil
	})), rpc.Canceled)
}

func TestAFrozenOrDisconnectedPluginIsReplaced(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.HealthInterval = 20 * time.Millisecond
		frozen := r.start().pid()
		testenv.Freeze(t, frozen)
		wantError(t, r.try("pid"), rpc.Unavailable, "answered no health check")
		equal(t, "reaped", testenv.Reaped(frozen), true)

		disconnected := r.pid()
		wantError(t, r.try("hang-up"), rpc.Unavailable)
		if r.pid() == disconnected || !testenv.Reaped(disconnected) {
			t.Error("the process that hung up was not replaced and reaped")
		}
	})
}

func TestABusyPluginIsLeftAlone(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.HealthInterval = 400 * time.Millisecond
		r.peer("clock").HealthInterval = 600 * time.Millisecond
		entered, open := r.gate()
		r.quirks("one-at-a-time").start()
		calls := []func() error{r.background("back"), r.background("back"), r.background("back")}
		<-entered
		// In the time that a frozen plugin takes to be replaced, this one would have been too.
		clock := r.host.Plugin("clock")
		testenv.Freeze(t, clock.Status().PID)
		eventually(t, "the frozen one's replacement", func() bool { return clock.Status().Run == 2 })
		open()
		for _, call := range calls {
			must(t, call())
		}
		equal(t, "run", r.plugin.Status().Run, 1)
	})
}

func TestAHandlerPanicCostsOnlyItsCall(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		entered, open := r.gate()
		other := r.start().background("back")
		<-entered
		wantError(t, r.try("panic"), rpc.Internal, "asked to panic", "subject_test.go")
		wantError(t, r.try("goexit"), rpc.Internal)
		open()
		must(t, other())
		equal(t, "run", r.plugin.Status().Run, 1)
	})
}

func TestAPoolSendsEachCallToTheLeastBusyProcessAndOutlivesOne(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.Instances, r.spec.MaxRestarts = 3, -1
		entered, open := r.gate()
		r.start()
		var calls []func() error
		for range 6 {
			calls = append(calls, r.background("back"))
			<-entered
		}
		status := r.plugin.Status()
		equal(t, "instances", len(status.Instances), 3)
		for _, instance := range status.Instances {
			equal(t, "calls of one instance", instance.InFlight, 2)
		}
		open()
		for _, call := range calls {
			must(t, call())
		}
		wantError(t, r.try("exit"), rpc.Unavailable)
		pids := map[int]bool{}
		for range 10 {
			pids[r.pid()] = true
		}
		equal(t, "processes in use", len(pids), 2)
		equal(t, "state", r.plugin.Status().State, host.StateReady)
	})
}

package host_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestReloadLosesNoCallAndABadProgramLeavesTheOldOneServing(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.install("V=1")
		r.start()
		ctx, stop := context.WithCancel(r.ctx)
		var callers sync.WaitGroup
		defer callers.Wait()
		defer stop()
		for range 4 {
			callers.Go(func() {
				for ctx.Err() == nil {
					if _, err := r.client.Up(r.ctx, items(&msg{Text: "back"})); err != nil {
						t.Errorf("a call was lost: %v", err)
						return
					}
				}
			})
		}
		for _, version := range []string{"2", "3", "4"} {
			old := r.pid()
			r.install("V=" + version)
			must(t, r.host.Reload(r.ctx))
			equal(t, "version", r.do("getenv V").Text, version)
			eventually(t, "the old process to end", func() bool { return testenv.Reaped(old) })
		}
		r.install("QUIRKS=panic-in-init")
		wantError(t, r.host.Reload(r.ctx), rpc.Unavailable, "no database")
		r.install("QUIRKS=older") // The client has used the contract, so it is required.
		wantError(t, r.host.Reload(r.ctx), rpc.ContractMismatch)
		equal(t, "version", r.do("getenv V").Text, "4")
	}, allTransports...)
}

func TestCallsThatTheOldProcessCannotFinishAreCutOffOrRepeated(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.ShutdownTimeout, r.spec.HealthInterval = 500*time.Millisecond, -1
		old := r.start().pid()
		testenv.Freeze(t, old)
		plain, repeated := r.background("pid"), make(chan error)
		go func() {
			_, err := r.client.Idem(r.ctx, &msg{Text: "pid"})
			repeated <- err
		}()
		eventually(t, "both calls", func() bool { return r.plugin.Status().InFlight == 2 })
		must(t, r.plugin.Reload(r.ctx))
		wantError(t, plain(), rpc.Unavailable, "shutdown_timeout")
		must(t, <-repeated)
		equal(t, "reaped", testenv.Reaped(old), true)
	})
}

func TestAReloadRescuesCallsThatWaitForARestartAndRevivesAFailedPlugin(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.MaxRestarts, r.spec.RestartBackoffMax = 100, time.Hour
		r.quirks("exit-while-broken").start()
		must(t, os.Mkdir(filepath.Join(r.spec.Dir, "broken"), 0o700))
		wantError(t, r.try("exit"), rpc.Unavailable)
		waiting := r.background("pid")
		r.awaitLog("start_failed")
		r.quirks("").spec.MaxRestarts = -1
		must(t, r.host.Update(r.ctx, []host.Spec{r.spec}))
		must(t, waiting())

		wantError(t, r.try("exit"), rpc.Unavailable)
		r.awaitState(host.StateFailed)
		must(t, r.host.Reload(r.ctx))
		r.do("pid")
	})
}

func TestACallTreeStaysOnItsProcessThroughAReloadMadeInsideIt(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.back = func(ctx context.Context, req *msg) (*msg, error) {
			if err := r.plugin.Reload(ctx); err != nil {
				return nil, err
			}
			return r.client.Do(ctx, req)
		}
		old := r.quirks("one-at-a-time").start().pid()
		equal(t, "the nested call's pid", int(r.do("back pid").N), old)
		if r.pid() == old {
			t.Error("a later call went to the old process")
		}
	})
}

func TestCallbacksFromStartAndStopHooksMayCallThePluginBack(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		seen := make(chan string, 8)
		r.back = func(ctx context.Context, req *msg) (*msg, error) {
			res, err := r.client.Do(ctx, &msg{Text: "pid"})
			if err == nil {
				seen <- fmt.Sprint(req.Text, " ", res.N)
			}
			return res, err
		}
		r.spec.Lazy = true
		first := r.quirks("on-start on-stop one-at-a-time").start().pid()
		must(t, r.plugin.Reload(r.ctx))
		second := r.pid()
		equal(t, "hook", <-seen, fmt.Sprint("on-start ", first))
		equal(t, "hook", <-seen, fmt.Sprint("on-start ", second))
		equal(t, "hook", <-seen, fmt.Sprint("on-stop ", first))
		must(t, r.host.Close())
		equal(t, "hook", <-seen, fmt.Sprint("on-stop ", second))
	})
}

// writeManifest writes a plugin for each entry, which is a name and then further keys.
func (r *rig) writeManifest(entries ...string) string {
	text := "version = 1\n[defaults]\nstartup_timeout = '1m'\nenv = { ROLE = 'plugin', GORACE = 'atexit_sleep_ms=0' }\n"
	for _, entry := range entries {
		name, keys, _ := strings.Cut(entry, " ")
		text += fmt.Sprintf("[[plugins]]\nname = %q\npath = %q\n%s\n", name, r.spec.Path, keys)
	}
	path := filepath.Join(r.spec.Dir, "pluginart.toml")
	must(r.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func (r *rig) openManifest(path string, opts ...host.Option) {
	r.t.Helper()
	h, err := host.Open(r.ctx, path, append(r.options(), opts...)...)
	must(r.t, err)
	r.adopt(h)
}

func TestReloadingAManifestAppliesAllOfItOrNone(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.openManifest(r.writeManifest("p config = { greeting = 'Hi' }", "same", "dropped"))
	same, dropped, added := r.host.Plugin("same"), r.host.Plugin("dropped"), r.host.Plugin("added")
	samePID, droppedPID := same.Status().PID, dropped.Status().PID
	echo := func(p *host.Plugin) error {
		_, err := testapi.NewTestClient(p).Echo(r.ctx, &msg{})
		return err
	}

	r.writeManifest("p config = { greeting = 'Hello' }", "same", "added", "bad config = { greeting = 'rude' }")
	wantError(t, r.host.Reload(r.ctx), rpc.InvalidArgument, "plugin bad")
	r.writeManifest("p lazzy = true")
	wantError(t, r.host.Reload(r.ctx), rpc.Unknown, "pluginart.toml:8")
	equal(t, "greeting", r.do("greeting").Text, "Hi")
	must(t, echo(dropped))
	wantError(t, echo(added), rpc.NotFound, `no plugin "added"`)

	r.writeManifest("p config = { greeting = 'Hello' }", "same", "added")
	must(t, r.host.Reload(r.ctx))
	equal(t, "greeting", r.do("greeting").Text, "Hello")
	equal(t, "the unchanged plugin's pid", same.Status().PID, samePID)
	equal(t, "plugins", len(r.host.Plugins()), 3)
	must(t, echo(added))
	wantError(t, echo(dropped), rpc.NotFound)
	wantError(t, echo(r.host.Plugin("addd")), rpc.NotFound, `did you mean "added"`)
	eventually(t, "the dropped plugin to end", func() bool { return testenv.Reaped(droppedPID) })
}

func TestCachedRepliesOutliveARestartButNotANewProgram(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		version := func() *msg {
			res, err := r.client.Memo(r.ctx, &msg{Text: "getenv V"})
			must(t, err)
			return res
		}
		r.install("V=1")
		first := r.start().pid()
		version()
		wantError(t, r.try("exit"), rpc.Unavailable)
		equal(t, "the pid in the reply", int(version().N), first)
		r.pid() // On Windows the program is missing for a moment as it is replaced, so the restart must be over.
		r.install("V=2")
		wantError(t, r.try("exit"), rpc.Unavailable)
		equal(t, "after a restart", version().Text, "2")
		r.install("V=3")
		must(t, r.host.Reload(r.ctx))
		equal(t, "after a reload", version().Text, "3")
	})
}

func TestDescribeStartsAPluginOnlyWhenItsProgramIsNew(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.install("")
	path := r.writeManifest("p")
	describe := func() string {
		r.openManifest(path, host.WithLazyStart())
		services, err := r.plugin.Describe(r.ctx)
		must(t, err)
		return fmt.Sprint(services[0].Name, " after ", r.plugin.Status().Run, " starts")
	}
	equal(t, "at first", describe(), "testapi.Test after 1 starts")
	equal(t, "from the cache", describe(), "testapi.Test after 0 starts")
	r.install("QUIRKS=other")
	equal(t, "a new program", describe(), "testapi.Other after 1 starts")
}

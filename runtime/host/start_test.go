package host_test

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// foreignProgram is the header of an ELF program for s390x.
func foreignProgram() []byte {
	header := append([]byte("\x7fELF\x02\x02\x01"), make([]byte, 57)...)
	binary.BigEndian.PutUint16(header[16:], 2)
	binary.BigEndian.PutUint16(header[18:], 22)
	binary.BigEndian.PutUint32(header[20:], 1)
	return header
}

type failedStart struct {
	name, file, extension, quirks string
	mode                          os.FileMode
	code                          rpc.Code
	want                          string
	retried                       bool
}

func TestEachFailedStartHasItsOwnMessage(t *testing.T) {
	t.Parallel()
	for _, c := range append([]failedStart{
		{name: "missing", want: "does not exist; build it"},
		{name: "panic in init", quirks: "panic-in-init", want: "(exit status 2) before it could complete the handshake; its standard error ends with:\n\tpanic: no database", retried: true},
		{name: "another service", quirks: "other", code: rpc.ContractMismatch, want: "does not serve testapi.Test; it serves testapi.Other"},
		{name: "another schema", quirks: "older", code: rpc.ContractMismatch, want: testapi.ContractHash},
	}, badPrograms...) {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t).quirks(c.quirks)
			r.spec.MaxRestarts = 1
			if c.quirks == "" {
				r.spec.Path = filepath.Join(r.spec.Dir, "program")
			}
			if c.mode == 0 {
				c.mode = 0o700
			}
			if c.file != "" {
				testenv.WriteProgram(t, r.spec.Path+c.extension, []byte(c.file), c.mode)
			}
			if c.code == rpc.OK {
				c.code = rpc.Unavailable
			}
			require := host.Require("p", testapi.TestInfo)
			err := r.open(require)
			wantError(t, err, c.code, "plugin p", r.spec.Path, c.want)
			equal(t, "it is fs.ErrNotExist", errors.Is(err, fs.ErrNotExist), c.name == "missing")

			wantError(t, r.start(require, host.WithLazyStart()).try("pid"), c.code, c.want)
			r.awaitState(host.StateFailed)
			equal(t, "retried", r.plugin.Status().Restarts > 0, c.retried)
		})
	}
}

func TestOneFailedStartStopsTheOthersAndAllAreReported(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.peer("a").Path = "./absent"
	r.peer("b").Path = "no-such-program-on-path"
	wantError(t, r.open(), rpc.Unavailable, "plugin a", filepath.Join(r.spec.Dir, "absent"), "plugin b", "write ./no-such")
	equal(t, "events", r.kinds(), "started stopped")
}

func TestAStartThatHangsIsBoundedKilledAndReaped(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		pidFile := filepath.Join(r.spec.Dir, "pid")
		pid := func() int {
			text, _ := os.ReadFile(pidFile)
			n, _ := strconv.Atoi(strings.TrimSpace(string(text)))
			return n
		}
		r.spec.Env["ROLE"], r.spec.Env["PID_FILE"] = "sleeper", pidFile
		ctx, cancel := context.WithCancel(r.ctx)
		opened := make(chan error)
		go func() {
			_, err := host.New(ctx, []host.Spec{r.spec}, r.options()...)
			opened <- err
		}()
		eventually(t, "the process", func() bool { return pid() != 0 })
		cancel()
		wantError(t, <-opened, rpc.Canceled)
		equal(t, "reaped", testenv.Reaped(pid()), true)

		r.spec.StartupTimeout = 100 * time.Millisecond
		wantError(t, r.open(), rpc.Unavailable, "did not complete the handshake within startup_timeout (100ms)")
		equal(t, "reaped", testenv.Reaped(pid()), true)
	}, allTransports...)
}

func TestAPluginThatStallsOnlyOnceWorksOnTheNextCall(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.spec.Lazy, r.spec.StartupTimeout = true, 2*time.Second
		wantError(t, r.quirks("stall-once").start().try("pid"), rpc.Unavailable, "startup_timeout")
		eventually(t, "a call to work", func() bool { return r.try("pid") == nil })
	}, "auto")
}

func TestASlowStartPassesByDefault(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.spec.StartupTimeout = 0
	r.quirks("slow").start().do("pid")
}

func TestAPluginRunByHandSaysWhatItIs(t *testing.T) {
	t.Parallel()
	cmd := exec.CommandContext(t.Context(), testenv.Self())
	cmd.Env = []string{"ROLE=plugin", "GORACE=atexit_sleep_ms=0"}
	text, err := cmd.CombinedOutput()
	wantError(t, fmt.Errorf("%w: %s", err, text), rpc.Unknown, "exit status 2", "is a pluginart plugin", "testapi.Test", testapi.ContractHash, "--listen")
}

func TestThePinIsCheckedAtEveryLaunch(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		pinned := fmt.Sprintf("%x", sha256.Sum256(r.install("V=1")))
		r.spec.SHA256 = "SHA256:" + strings.ToUpper(pinned)
		r.start()
		found := fmt.Sprintf("%x", sha256.Sum256(r.install("V=2")))
		wantError(t, r.plugin.Reload(r.ctx), rpc.Unavailable, pinned, found)
		wantError(t, r.try("exit"), rpc.Unavailable, "exit status 3")
		wantError(t, r.try("pid"), rpc.Unavailable, pinned, found)
		status := r.plugin.Status()
		equal(t, "state", status.State, host.StateFailed)
		equal(t, "launches after the crash", status.Restarts, 1)
	})
}

func TestContractsAreCheckedBeforeAnyMessageCrosses(t *testing.T) {
	t.Parallel()
	older := olderInfo().Contract.Hash
	r := newRig(t).quirks("older")
	wantError(t, r.start().try("exit"), rpc.ContractMismatch, older, testapi.ContractHash, "compatible")
	equal(t, "run", r.plugin.Status().Run, 1)

	r.spec.ContractHash = testapi.ContractHash
	wantError(t, r.open(), rpc.ContractMismatch, "contract_hash", older, testapi.ContractHash)

	r.spec.ContractHash, r.spec.Compatibility = older, "compatible"
	r.start(host.Require("p", testapi.TestInfo)).do("pid")
	_, err := r.client.Idem(r.ctx, &msg{})
	wantError(t, err, rpc.Unimplemented, "Idem", "older")
	for method, want := range map[*rpc.Method]bool{testapi.TestEchoMethod: true, testapi.TestIdemMethod: false} {
		has, err := rpc.Supports(r.ctx, r.plugin, method)
		must(t, err)
		equal(t, "supports "+method.Name, has, want)
	}
}

func TestConfigurationIsCheckedAndAppliedAfterEveryRestart(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		for want, config := range map[string]map[string]any{
			`did you mean "greeting"`: {"greting": "Hi"},
			"greeting":                {"greeting": 7},
			"be polite":               {"greeting": "rude"},
		} {
			r.spec.Config = config
			wantError(t, r.open(), rpc.InvalidArgument, "plugin p", want)
		}
		r.spec.Config = map[string]any{"greeting": "Hi", "n": 2}
		french := testapi.NewTestClient(rpc.WithConfig(r.start().plugin, &testapi.Config{Greeting: "Salut"}))
		for range 2 {
			equal(t, "the default", r.do("greeting").Text, "Hi")
			res, err := french.Do(r.ctx, &msg{Text: "greeting"})
			must(t, err)
			equal(t, "one call's own", res.Text, "Salut")
			wantError(t, r.try("exit"), rpc.Unavailable)
		}
	})
}

func TestMistakesInSpecsAndOptionsAreNamed(t *testing.T) {
	t.Parallel()
	good := host.Spec{Name: "p", Path: "x", Lazy: true}
	for want, specs := range map[string][]host.Spec{
		"Spec.Name":         {{Name: "../p", Path: "x"}},
		"either Spec.Path":  {{Name: "p"}},
		"Spec.Transport":    {{Name: "p", Path: "x", Transport: "tcp"}},
		"Spec.Compatibilit": {{Name: "p", Path: "x", Compatibility: "loose"}},
		"64 hex digits":     {{Name: "p", Path: "x", SHA256: "sha256:"}},
		"may be negative":   {{Name: "p", Path: "x", Instances: -1}},
		"Spec.Env":          {{Name: "p", Path: "x", Env: map[string]string{"A=B": ""}}},
		"two plugins":       {good, good},
		`plugin "greeter"`:  {good},
	} {
		_, err := host.New(t.Context(), specs, host.Require("greeter", testapi.TestInfo))
		wantError(t, err, rpc.Unknown, want)
	}
}

package launch_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/sandbox"
	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func needSandbox(t testing.TB, rights host.Sandbox) {
	if err := sandbox.Check(sandbox.Rights(rights)); err != nil {
		t.Skip("skipped: ", err)
	}
}

func opened(t *testing.T, spec host.Spec) *host.Host {
	t.Helper()
	h, err := open(spec)
	must(t, err)
	t.Cleanup(func() { must(t, h.Close()) })
	return h
}

func TestASandboxHoldsThroughRestartsAndReloads(t *testing.T) {
	needSandbox(t, host.Sandbox{})
	for _, transport := range []string{"auto", "socket", "stdio"} {
		spec := programSpec()
		spec.Transport, spec.Dir, spec.Sandbox = transport, t.TempDir(), &host.Sandbox{Write: []string{"out"}}
		must(t, os.WriteFile(filepath.Join(spec.Dir, "secret"), nil, 0o600))
		h := opened(t, spec)
		var folders []string
		for _, next := range []func() error{
			func() error { _, _ = do(h, "exit", 3); return nil },
			func() error { return h.Plugin("p").Reload(t.Context()) },
			h.Close,
		} {
			_, err := do(h, "read secret", 0)
			wantError(t, err, "permission denied (the plugin is sandboxed: sandbox.read")
			_, err = do(h, "sh true", 0)
			wantError(t, err, "sandbox.subprocesses")
			_, err = do(h, "write out/file", 0)
			must(t, err)
			maps, err := do(h, "read /proc/self/maps", 0)
			if must(t, err); strings.Contains(maps, "memfd:pluginart") != (transport == "auto") {
				t.Errorf("over %s its memory is\n%s", transport, maps)
			}
			folder, err := do(h, "env TMPDIR", 0)
			must(t, err)
			_, err = do(h, "write "+folder+"/file", 0)
			must(t, err)
			folders = append(folders, folder)
			must(t, next())
		}
		for i, folder := range folders {
			if _, err := os.Stat(folder); err == nil || folder == folders[(i+1)%len(folders)] {
				t.Errorf("of %q, %s was left behind or used twice", folders, folder)
			}
		}
		_, err := os.ReadFile(filepath.Join(spec.Dir, "secret")) // The host is as free as it was.
		must(t, err)
	}
}

func TestLimitsThatCannotApplyAreRefused(t *testing.T) {
	spec := programSpec()
	spec.Path, spec.Container, spec.Sandbox = "", &host.Container{Image: "a"}, &host.Sandbox{}
	_, err := open(spec)
	wantError(t, err, "they need Spec.Path")

	needSandbox(t, host.Sandbox{})
	spec = programSpec()
	spec.Lazy, spec.Sandbox = true, &host.Sandbox{Read: []string{"absent"}}
	h := opened(t, spec)
	_, err = do(h, "", 0)
	if wantError(t, err, "sandbox.read has ", "absent: no such file"); h.Plugin("p").Status().State != host.StateFailed {
		t.Error("it will be tried again")
	}
}

func TestAFailedStartSaysThatItWasSandboxed(t *testing.T) {
	needSandbox(t, host.Sandbox{})
	spec := programSpec()
	spec.Dir, spec.Sandbox = t.TempDir(), &host.Sandbox{}
	spec.Path, spec.Args = "/bin/sh", []string{"-c", "echo >log"}
	_, err := open(spec)
	wantError(t, err, "the plugin is sandboxed: sandbox.read and sandbox.write", "Permission denied")
}

func init() {
	machines["is killed"] = func() (string, error) {
		spec := programSpec()
		spec.Sandbox = &host.Sandbox{Subprocesses: true}
		h, err := open(spec)
		if err != nil {
			return "", err
		}
		child, err := do(h, "sh sleep 600 >/dev/null 2>&1 & echo $!", 0)
		fmt.Println(h.Plugin("p").Status().PID, strings.TrimSpace(child))
		_, _ = io.Copy(io.Discard, os.Stdin)
		return "", err
	}
}

func TestASandboxedPluginAndItsChildEndWithTheHost(t *testing.T) {
	needSandbox(t, host.Sandbox{Subprocesses: true})
	cmd := machine(t, "is killed")
	cmd.Env = append(os.Environ(), "TMPDIR="+t.TempDir())
	_, err := cmd.StdinPipe()
	must(t, err)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	var pids [2]int
	_, err = fmt.Fscan(bufio.NewReader(stdout), &pids[0], &pids[1])
	must(t, err)
	testenv.Freeze(t, pids[0])
	_, _ = cmd.Process.Kill(), cmd.Wait()
	for _, pid := range pids {
		for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
			if stat, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat"); err != nil || strings.Contains(string(stat), ") Z") {
				break
			} else if time.Now().After(deadline) {
				t.Fatalf("%s outlived the host", stat)
			}
		}
	}
}

func TestAProgramIsHeldToItsMemory(t *testing.T) {
	// The race detector's own memory would count.
	program := filepath.Join(t.TempDir(), "plugin")
	if out, err := exec.Command(testenv.Tool(t, "go"), "build", "-race=false", "-o", program, "./testdata/hog").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	spec := programSpec()
	spec.Path, spec.Memory = program, 256<<20
	h := opened(t, spec)
	for _, inPieces := range []string{"", "in pieces"} {
		_, err := do(h, inPieces, 64<<20)
		must(t, err)
		_, err = do(h, inPieces, 400<<20)
		wantError(t, err, " out of memory; resources.memory is 256 MiB")
	}
}

func BenchmarkSandbox(b *testing.B) {
	needSandbox(b, host.Sandbox{})
	for _, rights := range []*host.Sandbox{nil, {}} {
		spec := programSpec()
		spec.Sandbox = rights
		b.Run(fmt.Sprint("start/sandbox=", rights != nil), func(b *testing.B) {
			for b.Loop() {
				if _, err := askOnce(spec, ""); err != nil {
					b.Fatal(err)
				}
			}
		})
		for _, spec.Transport = range []string{"auto", "socket"} {
			b.Run(fmt.Sprint("call/", spec.Transport, "/sandbox=", rights != nil), func(b *testing.B) {
				h, err := open(spec)
				if err != nil {
					b.Fatal(err)
				}
				defer h.Close() //nolint:errcheck // The calls have succeeded.
				client := testapi.NewTestClient(h.Plugin("p"))
				for b.Loop() {
					if _, err := client.Echo(context.Background(), &testapi.Msg{}); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}

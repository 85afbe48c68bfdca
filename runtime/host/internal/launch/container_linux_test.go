package launch_test

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// patience bounds every wait for something that should happen.
const patience = 90 * time.Second

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Fatalf("got error %v; want %q", err, text)
		}
	}
}

func containerSpec(name string, c host.Container) host.Spec {
	return host.Spec{
		Name: name, Container: &c, Args: []string{"as-plugin"}, Env: map[string]string{"GORACE": "atexit_sleep_ms=0"},
		StartupTimeout: patience, ShutdownTimeout: patience, HealthInterval: patience,
	}
}

// box is a plugin in a container.
type box struct {
	*testenv.Podman
	t    *testing.T
	spec host.Spec
	host *host.Host
}

func (b *box) start() {
	var err error
	b.host, err = host.New(b.t.Context(), []host.Spec{b.spec}, host.WithLogger(slog.New(slog.DiscardHandler)))
	must(b.t, err)
	b.t.Cleanup(func() {
		if err := b.host.Close(); err != nil || b.containers() != "" {
			b.t.Errorf("Close gave %v and left the containers %q", err, b.containers())
		}
	})
}

func (b *box) call(text string, n int64) (*testapi.Msg, error) {
	ctx, cancel := context.WithTimeout(b.t.Context(), patience)
	defer cancel()
	return testapi.NewTestClient(b.host.Plugin(b.spec.Name)).Do(ctx, &testapi.Msg{Text: text, N: n})
}

func (b *box) ask(text string) string {
	b.t.Helper()
	res, err := b.call(text, 0)
	must(b.t, err)
	return res.Text
}

// containers lists the plugin's, running or not.
func (b *box) containers() string {
	return b.Run(b.t, "ps", "--all", "--quiet", "--filter=label=pluginart.plugin="+b.spec.Name)
}

func (b *box) inspect(format string) string {
	return b.Run(b.t, "inspect", "--format="+format, b.containers())
}

// freeze leaves the plugin unable to answer, or to notice that its host has gone.
func (b *box) freeze() {
	init := b.inspect("{{.State.Pid}}")
	child, err := os.ReadFile(filepath.Join("/proc", init, "task", init, "children"))
	must(b.t, err)
	pid, err := strconv.Atoi(strings.TrimSpace(string(child)))
	if must(b.t, err); pid <= 1 {
		b.t.Fatal("the container is not running")
	}
	testenv.Freeze(b.t, pid)
}

func TestContainers(t *testing.T) {
	podman := testenv.Containers(t)
	self, err := os.Executable()
	must(t, err)
	image := podman.NewImage(t)
	podman.Run(t, "build", "--tag", image, testenv.ProgramContext(t, self))
	t.Setenv("PASSED", "from the host")
	t.Setenv("WITHHELD", "from the host")
	t.Setenv("https_proxy", "http://user:password@127.0.0.1:1")
	for name, test := range map[string]func(*testing.T, *box){
		"is confined":              isConfined,
		"gets its environment":     getsItsEnvironment,
		"restarts":                 restarts,
		"is replaced when frozen":  isReplacedWhenFrozen,
		"ends with a killed host":  endsWithAKilledHost,
		"says why it cannot start": saysWhyItCannotStart,
	} {
		t.Run(name, func(t *testing.T) {
			spec := containerSpec("test-"+rand.Text(), host.Container{Image: image, Engine: podman.Engine, RunArgs: podman.RunArgs})
			test(t, &box{Podman: podman, t: t, spec: spec})
		})
	}
}

func isConfined(t *testing.T, b *box) {
	b.spec.Container.Memory, b.spec.Container.CPUs = 256<<20, 1.5
	b.spec.Dir, b.spec.Container.RunArgs = t.TempDir(), append(b.RunArgs, "--volume=./data:/data:ro,z")
	must(t, os.WriteFile(filepath.Join(b.spec.Dir, "data"), []byte("mounted"), 0o644))
	b.start()
	if status := b.ask("read /proc/self/status"); !regexp.MustCompile(`(?s)CapBnd:\s0+\n.*NoNewPrivs:\s1`).MatchString(status) {
		t.Errorf("it has privileges:\n%s", status)
	}
	if routes := b.ask("read /proc/net/route"); strings.Count(routes, "\n") > 1 {
		t.Errorf("it has a network:\n%s", routes)
	}
	_, err := b.call("write /file", 0)
	wantError(t, err, "read-only file system")
	if b.ask("write /tmp/file"); b.ask("read /data") != "mounted" {
		t.Error("a relative path did not start from the plugin's folder")
	}
	got := b.inspect("{{.HostConfig.NetworkMode}} {{.HostConfig.Memory}} {{.HostConfig.CpuQuota}}/{{.HostConfig.CpuPeriod}} {{.HostConfig.PidsLimit}}")
	if first := b.ask("read /proc/1/cmdline"); !strings.Contains(first, "init\x00") {
		t.Errorf("its first process is %q, which is no init", first)
	}
	if want := "none 268435456 150000/100000 2048"; got != want {
		t.Errorf("the engine has %q; want %q", got, want)
	}

	// Every pair of bytes, among them the engine's keys for detaching.
	var pairs []byte
	for i := range 1 << 16 {
		pairs = binary.BigEndian.AppendUint16(pairs, uint16(i))
	}
	res, err := testapi.NewTestClient(b.host.Plugin(b.spec.Name)).Echo(t.Context(), &testapi.Msg{Data: pairs})
	if must(t, err); !bytes.Equal(res.Data, pairs) {
		t.Error("a message changed on its way")
	}
}

func getsItsEnvironment(t *testing.T, b *box) {
	secret := rand.Text()
	want := map[string]string{"PLAIN": ` a "b" #=` + secret + " ", "LINES": "a\n" + secret, "HOME": "/" + secret, "EMPTY": "", "HTTP_PROXY": secret}
	for name, value := range want {
		b.spec.Env[name] = value
	}
	b.spec.PassEnv = []string{"PASS*"}
	want["PASSED"], want["WITHHELD"], want["https_proxy"] = "from the host", "", ""
	b.start()
	for name, value := range want {
		if got := b.ask("env " + name); got != value {
			t.Errorf("%s is %q; want %q", name, got, value)
		}
	}
	line, err := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", b.host.Plugin(b.spec.Name).Status().PID))
	if must(t, err); !bytes.Contains(line, []byte("--read-only")) || bytes.Contains(line, []byte(secret)) {
		t.Errorf("the engine was run as %q", line)
	}
	file := string(regexp.MustCompile("--env-file=([^\x00]+)").FindSubmatch(line)[1])
	must(t, b.host.Close())
	if _, err := os.Stat(file); err == nil {
		t.Errorf("%s was left behind", file)
	}
}

func restarts(t *testing.T, b *box) {
	b.spec.Container.Memory = 192 << 20
	b.start()
	_, err := b.call("exit", 3)
	wantError(t, err, "the container of localhost/pluginart-test", "exit status 3", "leaving as asked")
	_, err = b.call("grow", 400<<20)
	wantError(t, err, "killed because it ran out of memory; resources.memory is 192 MiB")
	b.ask("")
	must(t, b.host.Reload(t.Context()))
	if runs := b.host.Plugin(b.spec.Name).Status().Run; runs != 3 || strings.Contains(b.containers(), "\n") {
		t.Errorf("after %d runs the containers are %q; want 3 runs and one container", runs, b.containers())
	}
}

func isReplacedWhenFrozen(t *testing.T, b *box) {
	b.spec.HealthInterval = time.Second
	b.start()
	frozen := b.containers()
	b.freeze()
	_, err := b.call("", 0)
	wantError(t, err, "answered no health check")
	if b.ask(""); strings.Contains(b.containers(), frozen) {
		t.Error("the frozen container is still there")
	}
}

func endsWithAKilledHost(t *testing.T, b *box) {
	self, err := os.Executable()
	must(t, err)
	encoded, err := json.Marshal(b.spec.Container)
	must(t, err)
	cmd := exec.CommandContext(t.Context(), self, "as-host", string(encoded), b.spec.Name)
	cmd.SysProcAttr, cmd.Stderr = &syscall.SysProcAttr{Setpgid: true}, t.Output()
	cmd.WaitDelay = time.Second
	_, err = cmd.StdinPipe()
	must(t, err)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	_, err = bufio.NewReader(stdout).ReadString('\n')
	must(t, err)
	b.freeze()
	must(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL))
	_ = cmd.Wait()
	for deadline := time.Now().Add(patience); b.containers() != ""; time.Sleep(300 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Run(t, "rm", "--force", b.containers())
			t.Fatal("the container outlived its host")
		}
	}
}

func saysWhyItCannotStart(t *testing.T, b *box) {
	b.spec.Container.RunArgs = append(b.RunArgs, "--entrypoint=/absent")
	_, err := host.New(t.Context(), []host.Spec{b.spec})
	wantError(t, err, "could not start the plugin", "entry point", "No such file")
	if left := b.containers(); left != "" {
		t.Errorf("the container %s was left", left)
	}

	// With no engine named, it is the one on PATH.
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "podman"), fmt.Appendf(nil, "#!/bin/sh\nPATH=%q exec %q \"$@\"\n", os.Getenv("PATH"), b.Engine[0]), 0o755))
	t.Setenv("PATH", dir)
	_, err = host.New(t.Context(), []host.Spec{containerSpec("a", host.Container{Image: "localhost/pluginart-absent"})})
	wantError(t, err, "podman has no image localhost/pluginart-absent; build it")
}

func TestEngineProblemsHaveTheirOwnMessages(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("PATH", dir)
	start := func(engine ...string) error {
		_, err := host.New(t.Context(), []host.Spec{containerSpec("a", host.Container{Image: "image", Engine: engine})})
		return err
	}
	wantError(t, start(), "neither podman nor docker is on PATH")
	wantError(t, start("nerdctl"), "the container engine nerdctl cannot be run")
	for answer, want := range map[string]string{
		"echo 'Error: No such image: image' >&2; exit 1":         "docker has no image image",
		"echo 'Cannot connect to the Docker daemon' >&2; exit 1": "the container engine does not work: docker image inspect: exit status 1: Cannot connect",
		"echo hello": "does not answer as Podman or Docker does",
	} {
		must(t, os.WriteFile(filepath.Join(dir, "docker"), []byte("#!/bin/sh\n"+answer), 0o755))
		wantError(t, start(), want)
	}
}

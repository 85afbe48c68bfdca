package launch_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/host/internal/output"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func programSpec() host.Spec {
	self, _ := os.Executable()
	return host.Spec{
		Name: "p", Path: self, Args: []string{"as-plugin"}, Env: map[string]string{"GORACE": "atexit_sleep_ms=0"},
		StartupTimeout: patience, ShutdownTimeout: patience, HealthInterval: patience, RestartBackoffMax: time.Millisecond,
	}
}

func open(spec host.Spec) (*host.Host, error) {
	return host.New(context.Background(), []host.Spec{spec}, host.WithLogger(slog.New(slog.DiscardHandler)))
}

func do(h *host.Host, text string, n int64) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	res, err := testapi.NewTestClient(h.Plugin("p")).Do(ctx, &testapi.Msg{Text: text, N: n})
	if err != nil {
		return "", err
	}
	return res.Text, nil
}

// askOnce starts a plugin for one call.
func askOnce(spec host.Spec, text string) (string, error) {
	h, err := open(spec)
	if err != nil {
		return "", err
	}
	answer, err := do(h, text, 0)
	return answer, errors.Join(err, h.Close())
}

// machines are hosts whose whole process is in some state, so each runs in one of its own.
var machines = map[string]func() (string, error){
	"prompt": func() (string, error) {
		return askOnce(programSpec(), "sh (read word </dev/tty) 2>/dev/null || echo refused")
	},
	"descriptors": func() (string, error) {
		spec := programSpec()
		spec.Env["BEFORE_MAIN"] = "for n in 3 4 9 1023; do [ -e /proc/$$/fd/$n ] && echo $n; done; echo no more"
		return askOnce(spec, "env BEFORE_MAIN")
	},
	"adopts": adoptOrphans,
	"reaps": func() (string, error) {
		signal.Ignore(syscall.SIGCHLD) // The kernel then reaps, and always wins the race.
		h, err := open(programSpec())
		if err != nil {
			return "", err
		}
		_, crash := do(h, "exit", 3)
		_, err = do(h, "", 0)
		return fmt.Sprint(crash), errors.Join(err, h.Close())
	},
}

// adoptOrphans is a subreaper, which gets orphans as PID 1 does.
func adoptOrphans() (string, error) {
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		return "", err
	}
	h, err := open(programSpec())
	if err != nil {
		return "", err
	}
	gone := func(script string, then func()) error {
		pid, err := do(h, "sh "+script+" >/dev/null 2>&1 & echo $!", 0)
		then()
		for deadline := time.Now().Add(patience); err == nil && time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
			if _, err := os.Stat("/proc/" + strings.TrimSpace(pid)); err != nil {
				return nil
			}
		}
		return errors.Join(err, fmt.Errorf("%s was not reaped", script))
	}
	own := exec.Command("/bin/sh", "-c", "exit 7")
	err = errors.Join(gone("sleep 0.1", func() {}), gone("setsid sleep 0.1", func() {}), own.Start(),
		gone("sleep 600", func() { _, _ = do(h, "exit", 3) }), h.Close())
	return fmt.Sprint(own.Wait()), err
}

func inMachine(t *testing.T, cmd *exec.Cmd, want string) {
	t.Helper()
	cmd.WaitDelay, cmd.Env = time.Second, append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	out, err := cmd.CombinedOutput()
	if text := string(out); err != nil || !strings.Contains(text, want) || !strings.HasSuffix(text, "<nil>\n") {
		t.Errorf("got %v and %q; want %q", err, out, want)
	}
}

func machine(t *testing.T, name string) *exec.Cmd {
	t.Parallel()
	return exec.CommandContext(t.Context(), programSpec().Path, "as-machine", name)
}

func TestAPromptOnTheHostsTerminalFailsAtOnce(t *testing.T) {
	cmd := machine(t, "prompt")
	master, err := os.OpenFile("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	t.Cleanup(func() { _ = master.Close() })
	must(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(int(master.Fd()), unix.TIOCGPTN)
	must(t, err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), unix.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	t.Cleanup(func() { _ = terminal.Close() })
	cmd.Stdin, cmd.SysProcAttr = terminal, &syscall.SysProcAttr{Setsid: true, Setctty: true}
	inMachine(t, cmd, "refused")
}

func TestAChildBeforeMainGetsNeitherTheConnectionNorTheHostsDescriptors(t *testing.T) {
	cmd := machine(t, "descriptors")
	bash := testenv.Tool(t, "bash")
	cmd.Path, cmd.Args = bash, append([]string{bash, "-c", `ulimit -n 1024; echo -n start; exec "$0" "$@" 9</dev/null 1023</dev/null`}, cmd.Args...)
	inMachine(t, cmd, "startno more")
}

func TestAHostThatAdoptsOrphansReapsThemAndNotItsOwnChildren(t *testing.T) {
	testenv.Tool(t, "setsid")
	inMachine(t, machine(t, "adopts"), "exit status 7")
}

func TestAHostMayReapForItself(t *testing.T) {
	var system unix.Utsname
	var major, minor int
	must(t, unix.Uname(&system))
	_, err := fmt.Sscanf(string(system.Release[:]), "%d.%d", &major, &minor)
	must(t, err)
	want := "exit status 3"
	if major*100+minor < 615 {
		want = "exit status unknown"
	}
	inMachine(t, machine(t, "reaps"), want)
}

func TestALauncherThatDropsTheConnectionIsNamed(t *testing.T) {
	for wrapper, want := range map[string]string{
		`exec "$0" as-plugin 3>&- 4>&-`:                  `a launcher in between closed it. Start the program directly, or set transport = "stdio"`,
		`exec "$0" as-plugin 3</dev/null`:                "descriptor 3, the connection to the host, did not reach this program",
		`unset PLUGINART_TRANSPORT; exec "$0" as-plugin`: "a launcher in between dropped PLUGINART_TRANSPORT",
	} {
		spec := programSpec()
		spec.Path, spec.Args = "/bin/sh", []string{"-c", wrapper, spec.Path}
		_, err := open(spec)
		wantError(t, err, want)
	}
}

func TestAProgramThatIsStillBeingWrittenIsWaitedFor(t *testing.T) {
	path := filepath.Join(t.TempDir(), "program")
	writer, err := os.OpenFile(path, os.O_CREATE|os.O_WRONLY, 0o755)
	must(t, err)
	_, err = writer.WriteString("#!/bin/sh\n")
	must(t, err)
	binary, log := &launch.Binary{Path: path}, output.NewLog(slog.New(slog.DiscardHandler), "p")

	brief, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err = binary.Launch(brief, log)
	if wantError(t, err, "text file busy", "startup_timeout"); launch.IsPermanent(err) {
		t.Error("it is taken for permanent")
	}
	time.AfterFunc(100*time.Millisecond, func() { _ = writer.Close() })
	link, err := binary.Launch(t.Context(), log)
	must(t, err)
	<-link.Process.Done()
	must(t, link.Transport.Close())
}

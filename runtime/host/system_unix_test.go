//go:build unix

package host_test

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// transportsHere drops from transports those that this system lacks.
func transportsHere(transports []string) []string { return transports }

// apart puts a process in a session of its own.
func apart(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} }

func hangUp() {
	for fd := 3; fd < 32; fd++ {
		_ = syscall.Shutdown(fd, syscall.SHUT_RDWR)
	}
}

var badPrograms = []failedStart{
	{name: "no execute bit", file: "#!/bin/sh\n", mode: 0o600, want: "chmod +x"},
	{name: "wrong architecture", file: string(foreignProgram()), want: "is built for Linux or Unix on s390"},
	{name: "not a program", file: "hello", want: "neither a program"},
	{name: "missing interpreter", file: "#! /opt/no/python9 -u\n", want: `interpreter "/opt/no/python9"`},
	{name: "Windows line ends", file: "#!/bin/sh\r\n", want: "carriage return"},
	{name: "not a plugin", file: "#!/bin/sh\necho usage >&2\n", want: "is it a pluginart plugin?; its standard error ends with:\n\tusage", retried: true},
}

func TestAWrapperThatClosesDescriptorsIsToldToUseStdio(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.install("exec 3>&- 4>&-;")
	wantError(t, r.open(), rpc.Unavailable, `set transport = "stdio"`)
	r.spec.Transport = "stdio"
	r.start().do("pid")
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
	testenv.Thaw(t, pid)
	must(t, call())
	must(t, r.host.Close())
	equal(t, "events", r.kinds(), "start_failed failed started stopped")
	equal(t, "pid for a second host", r.start().pid(), pid)
}

func TestAPluginCallsTheHostOutsideAnyCall(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		heard := make(chan string, 1)
		r.back = func(ctx context.Context, req *msg) (*msg, error) {
			heard <- fmt.Sprint(host.Caller(ctx), " says ", req.Text, " with calls open: ", r.plugin.Status().InFlight)
			return req, nil
		}
		pipe := filepath.Join(r.spec.Dir, "pipe")
		must(t, syscall.Mkfifo(pipe, 0o600))
		r.askers().do("call-on-signal " + pipe)
		must(t, os.WriteFile(pipe, []byte("hello"), 0o600))
		select {
		case text := <-heard:
			equal(t, "the callback", text, "p says hello with calls open: 0")
		case <-r.ctx.Done():
			t.Fatal("no callback came")
		}
	})
}

func TestAPluginThatIsToldToStopFinishesItsCallsAndIsStartedAgain(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		entered, open := r.gate()
		pid := r.start().pid()
		call := r.background("back")
		<-entered
		testenv.Terminate(t, pid)
		for r.plugin.Status().State == host.StateReady {
			ctx, cancel := context.WithTimeout(r.ctx, 50*time.Millisecond)
			if _, err := r.client.Echo(ctx, &msg{}); err != nil {
				wantError(t, err, rpc.DeadlineExceeded)
			}
			cancel()
		}
		next := r.background("pid")
		open()
		must(t, call())
		must(t, next())
		wantError(t, r.plugin.Status().LastError, rpc.Unavailable, "of its own accord")
	})
}

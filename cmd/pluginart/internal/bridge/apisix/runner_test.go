//go:build unix

package apisix_test

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestABadListIsAnError(t *testing.T) {
	r, c := connect(t)
	for entry, reason := range map[string]string{
		`pupet={}`:                   `conf[1]: not_found: there is no plugin \"pupet\"; did you mean \"puppet\"?`,
		`puppet={"act":`:             "line 1, column 8",
		`puppet={"akt":"x"}`:         `did you mean \"act\"?`,
		`puppet={"act":7}`:           "act: want a string",
		`puppet=[]`:                  "must be a JSON object",
		`puppet={"act":"reject"}`:    "not with this script",
		`puppet={"act":"ask early"}`: "only while a filter runs",
		`stranger=`:                  "no service of it has OnRequest or OnResponse",
		`unbuilt=`:                   "conf[1]: plugin unbuilt",
	} {
		for range 2 { // A failure is not kept.
			token, failure := c.tryPrepare("route#9#ext-plugin-pre-req#1", "puppet={}", entry)
			c.expect(failure+c.request(token, request{}), refused)
		}
		r.awaitLog(reason)
	}
	r.awaitLog("route=route#9#ext-plugin-pre-req#1")
}

func TestAPluginThatHangsAtStartHoldsUpNoPreparing(t *testing.T) {
	r, c := connect(t, "--timeout", "50s")
	stuck, failure := c.tryPrepare("route#1#ext-plugin-pre-req#1", "stuck=")
	c.expect(failure, "")
	r.dial().sendRequest(stuck, request{})
	c.expect(c.request(c.route(`{}`), request{}), "pass")
}

func TestEachEntryHasItsOwnConfiguration(t *testing.T) {
	r, c := connect(t)
	c.expect(c.request(c.route(`{"act":"say"}`), request{}), "stop 0 body[the manifest's word]")
	c.expect(c.request(c.route(`{"act":"say","with":"the route's"}`), request{}), "stop 0 body[the route's]")

	const count = `puppet={"act":"count"}`
	first, _ := r.dial().tryPrepare("one", count) // on a second connection, while the first waits
	c.expect(c.request(first, request{}), "stop 0 body[1]")
	again, _ := c.tryPrepare("one", count)
	c.expect(c.request(again, request{}), "stop 0 body[2]")
	other, _ := c.tryPrepare("two", count)
	c.expect(c.request(other, request{}), "stop 0 body[1]")
	changed, _ := c.tryPrepare("one", `puppet={}`)
	c.expect(c.request(changed, request{}), "pass")

	// The token outlives the plugin's process.
	c.expect(c.request(c.route(`{"act":"crash"}`), request{}), refused)
	c.expect(c.request(first, request{}), "stop 0 body[1]")
}

func TestSIGHUPRevivesAFilterAndAppliesTheManifest(t *testing.T) {
	t.Parallel()
	r := newRunner(t)
	edit := func(old, edited string) {
		path := filepath.Join(r.Dir, "pluginart.toml")
		text, err := os.ReadFile(path)
		r.check(err)
		r.check(os.WriteFile(path, []byte(strings.Replace(string(text), old, edited, 1)), 0o644))
	}
	edit("[defaults]", "[defaults]\nmax_restarts = 0")
	c := r.start().dial()
	say := c.route(`{"act":"say"}`)
	c.expect(c.request(c.route(`{"act":"crash"}`), request{}), refused)
	c.expect(c.request(say, request{}), refused)

	r.awaitLog("a plugin did not start") // The unbuilt one, which fails the reload.
	r.check(r.Process.Signal(syscall.SIGHUP))
	r.awaitLog("plugin revived")
	c.expect(c.request(say, request{}), "stop 0 body[the manifest's word]")

	edit(`name = "unbuilt"`, `name = "unused"`)
	edit("the manifest's word", "its new word")
	r.check(r.Process.Signal(syscall.SIGHUP))
	r.awaitLog("the reload is done")
	c.expect(c.request(say, request{}), "stop 0 body[its new word]")
}

func TestTokensExpire(t *testing.T) {
	t.Parallel()
	r := newRunner(t)
	r.Env = append(r.Env, "APISIX_CONF_EXPIRE_TIME=1")
	c := r.start().dial()
	token := c.route(`{}`)
	time.Sleep(2100 * time.Millisecond) // Any longer does as well.
	c.expect(c.request(token, request{}), "CONF_TOKEN_NOT_FOUND")
}

func TestDamagedFramesAreRefused(t *testing.T) {
	r, c := connect(t)
	for kind := range byte(6) {
		for _, payload := range []string{"", "\xff\xff\xff\x7f and so on"} {
			c.sendRaw(kind, []byte(payload))
			_, failure := c.receive(kind)
			c.expect(failure, "BAD_REQUEST")
		}
	}
	// A call in place of an answer leaves the two sides out of step, so the runner hangs up.
	token := c.route(`{"act":"variables","with":"a"}`)
	c.sendRequest(token, request{})
	c.sendRequest(token, request{})
	_, err := io.ReadAll(c.in)
	c.check(err)
	r.awaitLog("came in place of the answer")
}

func TestAReloadOverlapsTwoRunners(t *testing.T) {
	old, c := connect(t)
	oldToken := c.route(`{}`)
	next := newRunner(t)
	next.socket, next.Env = old.socket, old.Env
	next.start()

	// The old one leaves the new one's socket alone, and its tokens mean nothing there.
	old.stop()
	c = next.dial()
	c.expect(c.request(c.route(stop(`"status":403`)), request{}), "stop 403")
	c.expect(c.request(oldToken, request{}), "CONF_TOKEN_NOT_FOUND")

	next.stop()
	if _, err := os.Lstat(next.socket); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket is left: %v", err)
	}
}

func TestAStopDoesNotWaitForAHungFilter(t *testing.T) {
	r, c := connect(t, "--timeout", "59s")
	c.sendRequest(c.route(`{"act":"peek","with":"a"}`, `{"act":"hang"}`), request{})
	question := make([]byte, 4)
	_, err := io.ReadFull(c.in, question)
	c.check(err)
	c.sendRaw(3, []byte{8, 0, 0, 0, 4, 0, 4, 0, 4, 0, 0, 0}) // an empty table
	r.stop()
	if strings.Contains(r.logged(), "deadline") {
		t.Error("the runner waited for its timeout")
	}
}

// APISIX starts the next runner once the output pipe closes, so no plugin may hold it.
func TestAKilledRunnerLeavesItsPipeAndIsReplaced(t *testing.T) {
	old, c := connect(t)
	c.route(`{}`)
	old.check(old.Process.Kill())
	began := time.Now()
	if _ = old.Wait(); time.Since(began) >= patience {
		t.Error("something holds the pipe")
	}
	next := newRunner(t)
	next.socket, next.Env = old.socket, old.Env
	c = next.start().dial()
	c.expect(c.request(c.route(`{}`), request{}), "pass")
}

func TestWhoMayConnect(t *testing.T) {
	t.Parallel()
	modes := map[fs.FileMode][]string{0o766: nil}
	if group, err := user.LookupGroupId(strconv.Itoa(os.Getgid())); err == nil {
		modes[0o660] = []string{"--group", group.Name}
	}
	for want, args := range modes {
		info, err := os.Stat(newRunner(t, args...).start().socket)
		if err != nil || info.Mode().Perm() != want {
			t.Errorf("with %q the socket is %v, %v", args, info, err)
		}
	}
}

func TestABadStartSaysWhy(t *testing.T) {
	t.Parallel()
	for variable, want := range map[string]string{
		"APISIX_LISTEN_ADDRESS=":                    "by hand it is unix:PATH",
		"APISIX_LISTEN_ADDRESS=unix:pluginart.toml": "is not a socket",
		"APISIX_CONF_EXPIRE_TIME=1h":                "whole number of seconds",
	} {
		r := newRunner(t)
		r.Env = append(r.Env, variable)
		exit, ok := errors.AsType[*exec.ExitError](r.Run())
		if _, err := os.Stat(r.Dir + "/pluginart.toml"); err != nil || !ok || exit.ExitCode() != 1 || !strings.Contains(r.logged(), want) {
			t.Errorf("%s gave %v and %s", variable, exit, r.logged())
		}
	}
}

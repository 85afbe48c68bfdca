package server_test

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/runtime/server"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestASignalRevivesReplacesAndRenamesPlugins(t *testing.T) {
	t.Parallel()
	manifest, signals := subjectManifest(t, "max_restarts = 0"), make(chan os.Signal, 1)
	reloadWith := func(old, edited string) {
		text, err := os.ReadFile(manifest)
		must(t, err)
		must(t, os.WriteFile(manifest, bytes.Replace(text, []byte(old), []byte(edited), 1), 0o600))
		signals <- syscall.SIGHUP
	}
	s := serve(t, manifest, server.Options{}, host.ReloadOn(signals))
	spec := remoteSpec(nil, s.Address())
	p := connect(t, spec)

	testenv.Kill(t, int(do(t, p, "").N))
	s.awaitProbe(t, "/livez", http.StatusServiceUnavailable, "has failed")
	reloadWith(`config =`, `confug =`)
	s.log.await(t, "the reload failed")
	s.log.await(t, "plugin revived")
	wantText(t, p, "greet", "default 1")

	run := p.Status().Run
	reloadWith(`confug = { greeting = "default"`, `config = { greeting = "new"`)
	eventually(t, "the host has connected anew", func() bool {
		do(t, p, "")
		return p.Status().Run > run
	})
	wantText(t, p, "greet", "new 1")

	reloadWith(`"subject"`, `"renamed"`)
	s.log.await(t, "plugin removed")
	awaitReplicas(t, p, 0)
	_, err := tryConnect(t, spec)
	wantError(t, err, rpc.Unavailable, `no plugin "subject"`)
	spec.Name = "renamed"
	wantText(t, connect(t, spec), "greet", "new 1")
	s.awaitMetric(t, `pluginart_plugin_up{plugin="renamed"} 1`)
}

func TestHostsForgetTheRepliesOfAProgramThatChangedWhileIdle(t *testing.T) {
	t.Parallel()
	manifest := writeManifest(t, "[[plugins]]\nname = \"subject\"\npath = \"./program\"\nidle_timeout = \"50ms\"\nstartup_timeout = \"60s\"\n")
	install := func(version string) {
		testenv.Wrap(t, filepath.Join(filepath.Dir(manifest), "program"), "VERSION="+version+" GORACE="+quickExit, "as-plugin")
	}
	install("first")
	s := serve(t, manifest, server.Options{})
	p := connect(t, remoteSpec(nil, s.Address()))
	version := func() string {
		res, err := testapi.NewTestClient(p).Memo(testContext(t), &testapi.Msg{})
		must(t, err)
		return res.Text
	}
	if got := version(); got != "first" {
		t.Fatalf("the version is %q", got)
	}
	s.awaitMetric(t, `pluginart_plugin_up{plugin="subject"} 0`)
	install("second")
	do(t, p, "")
	eventually(t, "the new program answers", func() bool { return version() == "second" })
}

func TestHostsForgetRepliesWhenAPeerOnTheServerChanges(t *testing.T) {
	t.Parallel()
	manifest, signals := subjectManifest(t, `calls = ["peer"]`), make(chan os.Signal, 1)
	text, err := os.ReadFile(manifest)
	must(t, err)
	setPeer := func(program string) {
		must(t, os.WriteFile(manifest, []byte(string(text)+"\n[[plugins]]\nname = \"peer\"\nlazy = true\npath = \"./"+program+"\"\n"), 0o600))
	}
	setPeer("first")
	s := serve(t, manifest, server.Options{}, host.ReloadOn(signals))
	spec := remoteSpec(nil, s.Address())
	spec.ShutdownTimeout = time.Hour // The server must close the old connection, or Close would wait for this.
	client := testapi.NewTestClient(connect(t, spec))
	runs := func() int64 {
		res, err := client.Memo(testContext(t), &testapi.Msg{})
		must(t, err)
		return res.N
	}
	if first, again := runs(), runs(); first != again {
		t.Fatal("the reply was not kept")
	}
	setPeer("second")
	signals <- syscall.SIGHUP
	eventually(t, "the request runs again", func() bool { return runs() > 1 })
}

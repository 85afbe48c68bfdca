package host_test

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func TestStrayPrintsReachTheLogAndStdinIsEmpty(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.install("echo from the wrapper; QUIRKS=print-first")
		r.start().do("all stdout in a call\n; early-logger")
		equal(t, "stdin", r.do("stdin").Text, "")
		for _, text := range []string{"from the wrapper", "hello from init", "in a call", "from an early logger"} {
			r.awaitLog(text, "plugin=p", "level=INFO")
		}
	}, allTransports...)
}

func TestFloodsAreCutAndMarked(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.quirks("flood-first").start().do("all stdout \n; stderr \n; flood")
		must(t, r.host.Close())
		if cuts := r.logged("xxx", "cut=true"); cuts < 3 || len(strings.Join(r.records, "")) > 1<<20 {
			t.Errorf("40 MB of output gave %d cut lines and %d bytes of log", cuts, len(strings.Join(r.records, "")))
		}
	}, allTransports...)
}

type stuckWriter struct {
	*rig
	freed chan struct{}
}

func (w stuckWriter) Write(p []byte) (int, error) {
	<-w.freed
	return w.rig.Write(p)
}

func TestAStuckLogOrEventHandlerHoldsNothingUp(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		sink := stuckWriter{r, make(chan struct{})}
		r.start(host.WithLogger(slog.New(slog.NewTextHandler(sink, nil))), host.WithEvents(func(host.Event) { <-sink.freed }))
		r.do("all chatter; flood")
		wantError(t, r.try("all stderr \n; exit"), rpc.Unavailable, "last words")
		r.do("pid")
		must(t, r.host.Close())
		close(sink.freed)
		r.awaitLog("output dropped", "plugin=p", "lines=")
		r.awaitLog("plugin exited", "exit status 3")
		if kept := r.logged("yyy"); kept > 10000 {
			t.Errorf("%d of 30000 lines were held in memory", kept)
		}
	})
}

func TestRecordsKeepTheirLevelAndOddLinesAreNotLost(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.start().do("slog")
		r.do("stderr {\"msg\":7,\"level\":[]}\nnull\n{}\nbad \xff\nno newline")
		must(t, r.host.Close())
		equal(t, "the record", r.logged(`level=WARN msg="disk is low" plugin=p free=12 disk.name=sda`), 1)
		for _, text := range []string{`level\":[]`, "msg=null", "msg={}", `bad \\xff`, "no newline"} {
			equal(t, text, r.logged(text, "plugin=p", "stream=stderr"), 1)
		}
	})
}

func TestAPluginSeesOnlyAllowedVariables(t *testing.T) {
	for name, value := range map[string]string{"SECRET": "s", "APP_A": "a", "SSL_CERT_FILE": "/ca", "HTTPS_PROXY": "http://proxy", "HTTP_PROXY": "http://u:pw@proxy"} {
		t.Setenv(name, value)
	}
	r := newRig(t)
	r.spec.PassEnv = []string{"APP_*"}
	r.peer("q")
	r.start()
	for name, want := range map[string]string{
		"SECRET": "", "HTTP_PROXY": "", "APP_A": "a", "SSL_CERT_FILE": "/ca", "HTTPS_PROXY": "http://proxy", "PATH": os.Getenv("PATH"),
	} {
		equal(t, name, r.do("getenv "+name).Text, want)
	}
	equal(t, "the peer's APP_A", r.do("peer q getenv APP_A").Text, "")
}

func TestAFailedAttachSignalsNobody(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	bystander := sleeper(ctx)
	must(t, bystander.Start())
	defer func() {
		cancel()
		_ = bystander.Wait()
	}()
	r := newRig(t)
	t.Setenv("PLUGINART_ATTACH", "p="+strconv.Itoa(bystander.Process.Pid)+"@"+filepath.Join(r.spec.Dir, "dead"))
	wantError(t, r.open(), rpc.Unavailable, "dead", "--listen")
	equal(t, "the bystander runs", testenv.Alive(bystander.Process.Pid), true)

	t.Setenv("PLUGINART_ATTACH", "p=secret")
	err := r.open()
	wantError(t, err, rpc.Unknown, "NAME=TOKEN@PATH")
	equal(t, "the token is shown", strings.Contains(err.Error(), "secret"), false)
}

package server_test

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/runtime/server"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestACallThatCrashesItsProcessIsTriedThreeTimesInAll(t *testing.T) {
	t.Parallel()
	for _, instances := range []string{"instances = 1", "instances = 4"} {
		s := serve(t, subjectManifest(t, instances), server.Options{})
		p := connect(t, remoteSpec(nil, s.Address()))
		_, err := testapi.NewTestClient(p).Idem(testContext(t), &testapi.Msg{Text: "exit", N: 3})
		wantError(t, err, rpc.Unavailable, "exit status 3")
		s.awaitMetric(t, `pluginart_plugin_restarts_total{plugin="subject"} 3`)
		do(t, p, "")
	}
}

func TestAConnectionEndsWithItsProcessAndAnIdleStopIsNoFailure(t *testing.T) {
	t.Parallel()
	s := serve(t, subjectManifest(t, `idle_timeout = "1s"`), server.Options{})
	var hooks atomic.Int64
	p := connect(t, remoteSpec(nil, s.Address()), host.OnStart("subject", func(context.Context, rpc.Conn) error {
		hooks.Add(1)
		return nil
	}))
	pinned, err := p.Pin(testContext(t))
	must(t, err)
	awaitGone(t, do(t, p, "").N)
	eventually(t, "the host rests", func() bool { return p.Status().State == host.StateIdle })
	_, err = testapi.NewTestClient(pinned).Idem(testContext(t), &testapi.Msg{})
	wantError(t, err, rpc.Unavailable, "has ended")

	before := hooks.Load()
	do(t, p, "")
	if status := p.Status(); hooks.Load() == before || status.Restarts != 0 || status.LastError != nil {
		t.Errorf("the hook ran %d times, then %d; the status is %+v", before, hooks.Load(), status)
	}
}

func TestAHostsConfigurationsEndWithItsConnection(t *testing.T) {
	t.Parallel()
	s := serve(t, subjectManifest(t), server.Options{})
	spec := remoteSpec(nil, s.Address())
	spec.Config = map[string]any{"greeting": "usual"}
	h, err := host.New(testContext(t), []host.Spec{spec})
	must(t, err)
	wantText(t, rpc.WithConfig(h.Plugin("subject"), &testapi.Config{Greeting: "special"}), "greet", "special 1")
	must(t, h.Close())
	s.log.await(t, "dropped the greeting usual")
	s.log.await(t, "dropped the greeting special")
}

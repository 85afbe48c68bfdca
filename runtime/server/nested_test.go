package server_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/runtime/server"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestConfigurationsWhoseBuildersNeedEachOtherAreACycle(t *testing.T) {
	t.Parallel()
	for name, open := range map[string]func(*testing.T, host.Option) *host.Plugin{
		"local": func(t *testing.T, services host.Option) *host.Plugin {
			h, err := host.Open(testContext(t), subjectManifest(t), services)
			must(t, err)
			t.Cleanup(func() { _ = h.Close() })
			return h.Plugin("subject")
		},
		"served": func(t *testing.T, services host.Option) *host.Plugin {
			return connect(t, remoteSpec(nil, serve(t, subjectManifest(t), server.Options{}).Address()), services)
		},
	} {
		t.Run(name, func(t *testing.T) {
			var p *host.Plugin
			var builds, cycles atomic.Int64
			use := func(ctx context.Context, greeting string) error {
				_, err := testapi.NewTestClient(rpc.WithConfig(p, &testapi.Config{Greeting: greeting})).Echo(ctx, &testapi.Msg{})
				return err
			}
			other, both := map[string]string{"ask a": "ask b", "ask b": "ask a"}, make(chan struct{})
			p = open(t, host.WithServices(testapi.NewBackService(back{do: func(ctx context.Context, greeting string) string {
				if builds.Add(1) == 2 {
					close(both)
				}
				select {
				case <-both:
				case <-ctx.Done():
				}
				if rpc.CodeOf(use(ctx, other[greeting])) == rpc.Cycle {
					cycles.Add(1)
				}
				return ""
			}})))
			var users sync.WaitGroup
			for greeting := range other {
				users.Go(func() {
					if err := use(testContext(t), greeting); err != nil {
						t.Error(err)
					}
				})
			}
			if users.Wait(); cycles.Load() != 1 {
				t.Errorf("%d calls were a cycle; only the one that closes it should be", cycles.Load())
			}
		})
	}
}

func TestADetachedPeerCallsBackAfterTheHostsCallHasEnded(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		cancel bool
		want   string
	}{"answered": {false, "<nil>"}, "cancelled": {true, "the call that caused this one has ended"}} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithCancel(testContext(t))
			defer cancel()
			begun, over := make(chan struct{}), make(chan struct{})
			s := serve(t, subjectManifest(t, `calls = ["subject"]`), server.Options{})
			p := connect(t, remoteSpec(nil, s.Address()), host.WithServices(testapi.NewBackService(back{do: func(_ context.Context, text string) string {
				switch text {
				case "wait":
					if <-begun; c.cancel {
						cancel()
						<-over
					}
				case "first":
					close(begun)
					<-over
				}
				return ""
			}})))
			_, err := testapi.NewTestClient(p).Do(ctx, &testapi.Msg{Text: "detach"})
			if close(over); (err != nil) != c.cancel {
				t.Errorf("the host's call gave %v", err)
			}
			s.log.await(t, "the detached call gave")
			s.log.await(t, c.want)
		})
	}
}

package host_test

import (
	"context"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// deafResolver ignores its context.
type deafResolver struct{ asked, freed chan struct{} }

func (r deafResolver) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	select {
	case r.asked <- struct{}{}:
	default:
	}
	<-r.freed
	return nil, nil
}

func TestAResolverThatIgnoresItsContextDoesNotHoldUpClose(t *testing.T) {
	t.Parallel()
	r, resolver := newRig(t), deafResolver{make(chan struct{}, 1), make(chan struct{})}
	defer close(resolver.freed)
	r.spec = host.Spec{Name: "p", Lazy: true, Remote: &host.Remote{Addresses: []string{"plugins.test:1"}, Plaintext: true, DialTimeout: 200 * time.Millisecond}}
	outcome := r.start(host.WithResolver(resolver)).background("pid")
	<-resolver.asked
	var closed atomic.Bool
	go func() {
		_ = r.host.Close()
		closed.Store(true)
	}()
	eventually(t, "Close returns", closed.Load)
	wantError(t, outcome(), rpc.Unavailable)
}

// brokenHandler panics at each record, and when it is given attributes.
type brokenHandler struct {
	slog.Handler
	records *atomic.Int64
}

func (brokenHandler) Enabled(context.Context, slog.Level) bool { return true }

func (h brokenHandler) Handle(context.Context, slog.Record) error {
	h.records.Add(1)
	panic("as the test asks")
}

func TestALogHandlerThatPanicsLosesOnlyItsRecords(t *testing.T) {
	t.Parallel()
	r, handler := newRig(t), brokenHandler{records: new(atomic.Int64)}
	r.back = func(context.Context, *msg) (*msg, error) { panic("boom") }
	r.start(host.WithLogger(slog.New(handler)))
	wantError(t, r.try("back x"), rpc.Internal, "panicked")
	r.do("stderr one\ntwo\nthree\n")
	eventually(t, "the lines reach the handler", func() bool { return handler.records.Load() >= 3 })
	must(t, r.host.Close())
}

package host_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func TestEventsAndStatusTellAPluginsStory(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		began := time.Now()
		entered, open := r.gate()
		first := r.start().pid()
		call := r.background("back")
		<-entered
		want := host.Status{
			Name: "p", State: host.StateReady, PID: first, Run: 1, InFlight: 1,
			Instances: []host.InstanceStatus{{State: host.StateReady, PID: first, Run: 1, InFlight: 1}},
		}
		equal(t, "status", fmt.Sprintf("%+v", r.plugin.Status()), fmt.Sprintf("%+v", want))
		open()
		must(t, call())
		wantError(t, r.try("exit"), rpc.Unavailable)
		second := r.pid()
		must(t, r.plugin.Reload(r.ctx))
		third := r.pid()
		eventually(t, "the old process to stop", func() bool { return strings.Contains(r.kinds(), "stopped") })
		must(t, r.host.Close())

		var story []string
		for _, e := range r.events {
			story = append(story, fmt.Sprint(e.Kind, " ", e.PID, e.Run, e.Err != nil))
			if e.Time.Before(began) {
				t.Errorf("the event %s is dated %s", e.Kind, e.Time)
			}
		}
		equal(t, "events", strings.Join(story, ", "), fmt.Sprintf("started %d 1 false, exited %[1]d 1 true, started %d 2 false, "+
			"started %d 3 false, reloaded 0 0 false, stopped %[2]d 2 false, stopped %[3]d 3 false", first, second, third))
		wantError(t, r.events[1].Err, rpc.Unknown, "exit status 3", "last words")
		r.awaitLog("level=WARN", "plugin exited", "plugin=p", fmt.Sprint("pid=", first))
	})
}

func TestAnEventHandlerMayReviveAPlugin(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.spec.MaxRestarts = -1
	revived := make(chan error)
	r.start(host.WithEvents(func(e host.Event) {
		if e.Kind == host.EventFailed {
			revived <- r.plugin.Revive(r.ctx)
		}
	}))
	wantError(t, r.try("exit"), rpc.Unavailable)
	must(t, <-revived)
	r.do("pid")
}

func TestTheHostsHandlerFiltersAndFormatsAPluginsRecords(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.start(host.WithLogger(slog.New(slog.NewJSONHandler(r, nil)))).do("slog-levels")
		must(t, r.host.Close())
		equal(t, "records", r.logged(), 1)
		equal(t, "the record", r.logged(`"level":"ERROR","msg":"loud","plugin":"p","job":"a\nb","plugin.plugin":"q","ok":false,"ratio":0.5}`), 1)
	}, allTransports...)
}

// trail adds its name to the call's metadata, and refuses the calls that ask it to.
func trail(name string) rpc.Interceptor {
	return func(ctx context.Context, call *rpc.Call, next rpc.Conn) error {
		if rpc.Metadata(ctx)["refuse"] == name {
			return rpc.Errorf(rpc.PermissionDenied, "%s says no", name)
		}
		return next.Invoke(rpc.WithMetadata(ctx, "trail", rpc.Metadata(ctx)["trail"]+" "+name), call)
	}
}

func TestInterceptorsOfBothSidesRunInOrderAndMayRefuse(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		r.back = func(ctx context.Context, _ *msg) (*msg, error) { return &msg{Text: rpc.Metadata(ctx)["trail"]}, nil }
		r.quirks("intercept").start(host.WithClientInterceptors(trail("host")), host.WithServiceInterceptors(trail("service")))
		equal(t, "trail", r.do("back").Text, " host outer inner client service")
		for _, name := range []string{"host", "inner", "client", "service"} {
			_, err := r.client.Up(rpc.WithMetadata(r.ctx, "refuse", name), items(&msg{Text: "back"}))
			wantError(t, err, rpc.PermissionDenied, name+" says no")
		}
	})
}

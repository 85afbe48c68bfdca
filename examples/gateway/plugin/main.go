// This plugin filters HTTP requests. One program serves two services, and any
// number of routes.
package main

import (
	"bytes"
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/pluginart/pluginart/examples/gateway/gen/gateway"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func main() {
	bans := &bans{timers: map[string]*time.Timer{}}
	newFilter := func(_ context.Context, rules *gateway.Rules) (gateway.FilterHandler, error) {
		return filter{rules, bans}, nil
	}
	plugin.Main(gateway.NewConfigurableFilterService(newFilter), gateway.NewAdminService(bans))
}

// filter serves one route.
type filter struct {
	rules *gateway.Rules
	bans  *bans
}

func (f filter) Check(ctx context.Context, req *gateway.Request) (*gateway.Verdict, error) {
	switch {
	case f.bans.has(req.Client):
		return &gateway.Verdict{Refusal: "you are banned"}, nil
	case f.rules.ReadOnly && req.Method != "GET": //nolint:usestdlibvars // One word is not worth linking net/http.
		return &gateway.Verdict{Refusal: "this route is read-only"}, nil
	case len(f.rules.Deny) == 0:
		return &gateway.Verdict{}, nil
	}
	// The context tells the host which request is meant.
	body, err := gateway.NewGatewayClient(plugin.Host(ctx)).ReadBody(ctx, &gateway.Empty{})
	if err != nil {
		return nil, err
	}
	for _, text := range f.rules.Deny {
		if bytes.Contains(body.Data, []byte(text)) {
			f.bans.add(req.Client)
			return &gateway.Verdict{Refusal: "the body holds " + text}, nil
		}
	}
	return &gateway.Verdict{}, nil
}

type bans struct {
	mu     sync.Mutex
	timers map[string]*time.Timer
}

func (b *bans) has(client string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.timers[client] != nil
}

func (b *bans) add(client string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.timers[client] != nil {
		return
	}
	release := plugin.KeepAlive(context.Background()) // An idle stop would forget the ban.
	b.timers[client] = time.AfterFunc(time.Hour, func() {
		defer release()
		b.end(client)
	})
}

// end runs outside any call, and calls the host all the same.
func (b *bans) end(client string) {
	b.mu.Lock()
	delete(b.timers, client)
	b.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if _, err := gateway.NewGatewayClient(plugin.Host(ctx)).BanEnded(ctx, &gateway.Client{Address: client}); err != nil {
		slog.Warn("the host was not told of a ban's end", "error", err)
	}
}

func (b *bans) Pardon(_ context.Context, client *gateway.Client) (*gateway.Empty, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	timer := b.timers[client.Address]
	if timer == nil || !timer.Stop() {
		return nil, rpc.Errorf(rpc.NotFound, "%s is not banned", client.Address)
	}
	timer.Reset(0)
	return &gateway.Empty{}, nil
}

// This program is the quota filter. `pluginart bridge apisix` starts it.
package main

//go:generate go run ../../../../cmd/pluginart generate

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/pluginart/pluginart/examples/apisix/gen/filters"
	"github.com/pluginart/pluginart/runtime/plugin"
)

// maxClients bounds a minute's counts. Past it, new clients have no requests left.
const maxClients = 100_000

func main() { plugin.Main(filters.NewConfigurableQuotaService(newQuota)) }

// quota serves one entry of a route's list, so each route counts for itself.
type quota struct {
	config *filters.QuotaConfig

	mu    sync.Mutex
	began time.Time
	used  map[string]int32
}

func newQuota(_ context.Context, config *filters.QuotaConfig) (filters.QuotaHandler, error) {
	if config.PerMinute < 1 {
		return nil, errors.New("per_minute must be 1 or more")
	}
	return &quota{config: config}, nil
}

func (q *quota) OnRequest(ctx context.Context, req *filters.HTTPRequest) (*filters.Verdict, error) {
	client := req.ClientIP
	if q.config.By != "" {
		variable, err := filters.NewGatewayClient(plugin.Host(ctx)).GetVariable(ctx, &filters.VariableName{Name: q.config.By})
		if err != nil {
			return nil, err
		}
		if variable.Value != nil {
			client = *variable.Value
		}
	}
	left, ok := q.take(client)
	if !ok {
		return &filters.Verdict{Stop: &filters.Stop{Status: http.StatusTooManyRequests, Body: []byte("slow down\n")}}, nil
	}
	header := &filters.Header{Name: "x-quota-left", Value: strconv.Itoa(int(left))}
	return &filters.Verdict{Rewrite: &filters.Rewrite{ResponseHeaders: []*filters.Header{header}}}, nil
}

func (q *quota) take(client string) (left int32, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if time.Since(q.began) >= time.Minute {
		q.began, q.used = time.Now(), map[string]int32{}
	}
	if used := q.used[client]; used == q.config.PerMinute || used == 0 && len(q.used) == maxClients {
		return 0, false
	}
	q.used[client]++
	return q.config.PerMinute - q.used[client], true
}

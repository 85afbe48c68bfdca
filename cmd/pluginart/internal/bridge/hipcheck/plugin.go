package hipcheck

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync/atomic"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/adapt"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// plugin is the bridged plugin, with the host that supervises it.
type plugin struct {
	*catalog
	host     *host.Host
	conn     rpc.Conn
	defaults map[string]any // the manifest's config
	configs  atomic.Pointer[configs]
}

func openPlugin(ctx context.Context, opts Options, log *slog.Logger) (_ *plugin, err error) {
	h, err := adapt.Open(ctx, opts.Manifest, log, &outbound{dependencies: opts.Dependencies})
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, h.Close())
		}
	}()
	conn, err := h.Lookup(opts.Plugin)
	if err != nil {
		return nil, err
	}
	infos, err := conn.Services(ctx)
	if err != nil {
		return nil, err
	}
	description, err := describe.New(opts.Plugin, infos)
	if err != nil {
		return nil, err
	}
	c, err := newCatalog(description)
	if err != nil {
		return nil, err
	}
	p := &plugin{catalog: c, host: h, conn: conn, defaults: conn.Spec().Config}
	p.configs.Store(new(configs))
	return p, nil
}

func (p *plugin) call(ctx context.Context, q *query, key string) (string, error) {
	return q.run(ctx, (*p.configs.Load())[q.Service].Conn(p.conn), key)
}

// answer runs a query for each key, and fails if any of them does.
func (p *plugin) answer(ctx context.Context, name string, keys []string) (outputs, concerns []string, err error) {
	q, err := p.find(name)
	if err != nil {
		return nil, nil, err
	}
	if len(keys) == 0 {
		return nil, nil, errors.New("the request has no key")
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	type answer struct {
		output   string
		concerns []string
	}
	requests := make([]*string, len(keys))
	for i := range keys {
		requests[i] = &keys[i]
	}
	results := rpc.Batch(ctx, func(ctx context.Context, key *string) (*answer, error) {
		ctx, raised := rpc.CollectConcerns(ctx)
		output, err := p.call(ctx, q, *key)
		if err != nil {
			cancel(err)
		}
		return &answer{output, raised()}, err
	}, requests)
	for _, r := range results {
		if r.Err != nil {
			return nil, nil, context.Cause(ctx)
		}
		outputs = append(outputs, r.Reply.output)
		for _, text := range r.Reply.concerns {
			concerns = append(concerns, validUTF8(text))
		}
	}
	return outputs, concerns, nil
}

// defaultPolicy asks the plugin, under hc's configuration. It is empty if there is none.
func (p *plugin) defaultPolicy(ctx context.Context) (string, error) {
	if p.policy == nil {
		return "", nil
	}
	output, err := p.call(ctx, p.policy, "null")
	if err != nil {
		return "", err
	}
	v, err := dynamic.Parse([]byte(output))
	text, _ := v.(string)
	return strings.TrimSpace(text), err
}

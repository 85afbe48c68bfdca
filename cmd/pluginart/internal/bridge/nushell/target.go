package nushell

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/adapt"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/nushell/shell"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// target opens the plugin on first use. A failure is not kept, so the command
// after a repair works.
type target struct {
	Bridge

	mu     sync.Mutex
	closed bool
	host   *host.Host
	ready  *offer
}

// offer is a plugin with its commands.
type offer struct {
	plugin   *host.Plugin
	services []*describe.Service
	commands []*command
	config   map[string]any // the manifest's
}

func (t *target) open(ctx context.Context) (*offer, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return nil, context.Canceled
	}
	if t.ready != nil {
		if t.ready.plugin.Status().State == host.StateFailed {
			return t.ready, t.ready.plugin.Revive(ctx)
		}
		return t.ready, nil
	}
	h, err := adapt.Open(ctx, t.Manifest, t.Logger, adapt.HostService(shell.NewShellService(shellHandler{})))
	if err != nil {
		return nil, err
	}
	if t.ready, err = t.describe(ctx, h); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	t.host = h
	return t.ready, nil
}

func (t *target) describe(ctx context.Context, h *host.Host) (*offer, error) {
	p, err := h.Lookup(t.Plugin)
	if err != nil {
		return nil, err
	}
	infos, err := p.Describe(ctx)
	if err != nil {
		return nil, err
	}
	d, err := describe.New(t.Plugin, infos)
	if err != nil {
		return nil, err
	}
	return &offer{p, d.Services, commandsOf(d), p.Spec().Config}, nil
}

func (t *target) close() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed = true; t.host == nil {
		return nil
	}
	return t.host.Close()
}

func (o *offer) command(name string) (*command, error) {
	for _, c := range o.commands {
		if c.name == name {
			return c, nil
		}
	}
	return nil, stale(fmt.Sprintf("the plugin no longer has the command %q", name), nil)
}

// stale is the error for a signature that nu registered before the schema changed.
func stale(msg string, span any) error {
	return &labelled{msg: msg, span: span, help: "run `plugin add` again to register its current commands"}
}

// configure returns a service's share of nu's settings for the plugin. As in a
// manifest, each key goes to every service whose config table has it.
func (o *offer) configure(s *describe.Service, value any) (rpc.Config, error) {
	refuse := func(reason any) (rpc.Config, error) {
		return rpc.Config{}, &labelled{msg: fmt.Sprintf("$env.config.plugins.%s: %v", o.plugin.Name(), reason), span: spanOf(value)}
	}
	plain, err := fromNu(value)
	settings, isRecord := plain.(object)
	switch {
	case value == nil || err == nil && plain == nil:
		return rpc.Config{}, nil
	case err != nil:
		return refuse(err)
	case !isRecord:
		return refuse("it must be a record")
	}
	var own object
	for _, m := range settings {
		takes := func(s *describe.Service) bool { return adapt.Takes(s, m.Key) }
		if takes(s) || !slices.ContainsFunc(o.services, takes) {
			own = append(own, m)
		}
	}
	switch {
	case own == nil:
		return rpc.Config{}, nil
	case s.Config == nil:
		return refuse(fmt.Sprintf("no service of the plugin takes the key %q", own[0].Key))
	}
	if err := walkFields(own, s.Config, fit); err != nil {
		return refuse(err)
	}
	config, err := adapt.Config(s, o.config, own)
	if err != nil {
		return refuse(err)
	}
	return config, nil
}

package apisix

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/singleflight"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/adapt"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/filter"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/internal/a6"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// The methods that make a service a filter.
const (
	onRequest  = "OnRequest"
	onResponse = "OnResponse"
)

// route is the list of one of APISIX's ext-plugins on one route.
type route struct {
	key   string
	list  []item
	steps atomic.Pointer[[]*step] // nil until the list is prepared

	building singleflight.Group
}

// item is a plugin's name and its settings, as the route has them.
type item struct{ name, value string }

// step is one item, prepared.
type step struct {
	name    string
	conn    rpc.Conn
	methods map[string]*rpc.Method

	plugin   *host.Plugin
	manifest map[string]any // the config that the item's value was laid over
}

// stale reports whether a reload has changed the manifest's config since the step was prepared.
func (s *step) stale() bool { return !reflect.DeepEqual(s.manifest, s.plugin.Spec().Config) }

// method fails for a filter that is listed where it would do nothing, since that lets traffic through.
func (s *step) method(name string) (*rpc.Method, error) {
	if m := s.methods[name]; m != nil {
		return m, nil
	}
	return nil, fmt.Errorf("plugin %s has no method %s, so it does not belong in this list", s.name, name)
}

// prepare only hands out a token. All of a gateway's routes are prepared under one lock,
// which the others give up on after 5 s, so the work waits for the route's first call.
func (r *runner) prepare(call *a6.Prepare) uint32 {
	rt := &route{key: string(call.Key)}
	for _, e := range call.List {
		rt.list = append(rt.list, item{string(e.Name), string(e.Value)})
	}
	return r.tokens.hold(rt)
}

// ready returns a route's steps. Calls that find some missing or stale share the work.
func (r *runner) ready(ctx context.Context, rt *route) ([]*step, error) {
	if steps := rt.steps.Load(); steps != nil && !slices.ContainsFunc(*steps, (*step).stale) {
		return *steps, nil
	}
	select {
	case result := <-rt.building.DoChan("", func() (any, error) { return r.build(rt) }):
		return result.Val.([]*step), result.Err
	case <-ctx.Done():
		return nil, fmt.Errorf("the route's plugins are not ready: %w", ctx.Err())
	}
}

// build prepares the steps that are missing or stale. It belongs to no one call.
func (r *runner) build(rt *route) ([]*step, error) {
	ctx, cancel := context.WithTimeout(context.Background(), r.Timeout)
	defer cancel()
	before := rt.steps.Load()
	steps := make([]*step, len(rt.list))
	for i, it := range rt.list {
		var err error
		if before != nil && !(*before)[i].stale() {
			steps[i] = (*before)[i]
		} else if steps[i], err = r.newStep(ctx, it); err != nil {
			return nil, fmt.Errorf("conf[%d]: %w", i, err)
		}
	}
	rt.steps.Store(&steps)
	return steps, nil
}

func (r *runner) newStep(ctx context.Context, it item) (*step, error) {
	p, err := r.host.Lookup(it.name)
	if err != nil {
		return nil, err
	}
	infos, err := p.Services(ctx)
	if err != nil {
		return nil, err
	}
	d, err := describe.New(it.name, infos)
	if err != nil {
		return nil, err
	}
	service, methods, err := findFilter(d)
	if err != nil {
		return nil, fmt.Errorf("plugin %s: %w", it.name, err)
	}
	manifest := p.Spec().Config
	config, err := readSettings(service, manifest, it.value)
	if err != nil {
		return nil, fmt.Errorf("the value for plugin %s: %w", it.name, err)
	}
	// Private, so that two entries with equal settings do not share a handler's state.
	s := &step{it.name, config.Private().Conn(p), methods, p, manifest}
	return s, rpc.Check(ctx, s.conn, service.Info)
}

func readSettings(service *describe.Service, manifest map[string]any, value string) (rpc.Config, error) {
	var settings dynamic.Object
	if strings.TrimSpace(value) != "" {
		parsed, err := dynamic.Parse([]byte(value))
		if err != nil {
			return rpc.Config{}, err
		}
		var ok bool
		if settings, ok = parsed.(dynamic.Object); !ok {
			return rpc.Config{}, errors.New("it must be a JSON object, or empty")
		}
	}
	switch {
	case service.Config != nil:
		return adapt.Config(service, manifest, settings)
	case len(settings) > 0:
		return rpc.Config{}, fmt.Errorf("%s has no config table, so it must be empty", service.Name)
	}
	return rpc.Config{}, nil
}

// contract returns a filter's methods, as the bridge calls them.
var contract = sync.OnceValues(func() ([]*schema.Method, error) {
	s, err := schema.ParseDescriptor([]byte(filter.GatewayInfo.Contract.Descriptor))
	if err != nil {
		return nil, err
	}
	return []*schema.Method{
		{Decl: schema.Decl{Name: onRequest}, Request: s.Table("apisix.HttpRequest"), Response: s.Table("apisix.Verdict")},
		{Decl: schema.Decl{Name: onResponse}, Request: s.Table("apisix.HttpResponse"), Response: s.Table("apisix.Edit")},
	}, nil
})

// findFilter returns the one service of a plugin that has a filter's methods.
func findFilter(p *describe.Plugin) (found *describe.Service, methods map[string]*rpc.Method, err error) {
	wanted, err := contract()
	if err != nil {
		return nil, nil, err
	}
	methods = map[string]*rpc.Method{}
	for _, s := range p.Services {
		for _, want := range wanted {
			m := s.Method(want.Name)
			if m == nil {
				continue
			}
			if found != nil && found != s {
				return nil, nil, fmt.Errorf("both %s and %s are filters; make a plugin of each", found.Name, s.Name)
			}
			if err := adapt.Conforms(want, m); err != nil {
				return nil, nil, err
			}
			if m.Cached {
				return nil, nil, fmt.Errorf("%s is cached, but what it fetches is no part of the cache's key; remove the attribute", m.Name)
			}
			found, methods[m.Name] = s, &rpc.Method{Service: s.Info, Name: m.Name}
		}
	}
	if found == nil {
		return nil, nil, fmt.Errorf("no service of it has %s or %s; `pluginart new NAME --for apisix` makes a filter", onRequest, onResponse)
	}
	return found, methods, nil
}

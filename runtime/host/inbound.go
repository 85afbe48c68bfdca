package host

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/host/internal/contract"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// origin is the context of work that the host does for one process: a call from it,
// or its start hook. Calls made with it find that process again, even while it
// starts or drains, so that a call tree neither deadlocks nor splits.
type origin struct {
	context.Context
	instance *instance
	toPeer   bool
	over     atomic.Bool
}

// originKey finds the nearest origin. A *Plugin as a key finds that plugin's nearest.
type originKey struct{}

func (o *origin) Value(key any) any {
	if key == (originKey{}) || key == o.instance.pool.plugin {
		return o
	}
	return o.Context.Value(key)
}

func (in *instance) enter(ctx context.Context, toPeer bool) *origin {
	in.pool.plugin.host.origins.Add(1)
	return &origin{Context: ctx, instance: in, toPeer: toPeer}
}

func (o *origin) leave() {
	o.over.Store(true)
	o.instance.pool.plugin.host.origins.Add(-1)
}

// originOf returns the live origin of this host that ctx comes from, or nil.
// While there is none, it does not search ctx.
func (h *Host) originOf(ctx context.Context) *origin {
	if h.origins.Load() == 0 {
		return nil
	}
	if o, ok := ctx.Value(originKey{}).(*origin); ok && !o.over.Load() && o.instance.pool.plugin.host == h {
		return o
	}
	return nil
}

// Caller returns the name of the plugin on whose behalf the host's handler or
// interceptor runs, or "" if there is none.
func Caller(ctx context.Context) string {
	if o, ok := ctx.Value(originKey{}).(*origin); ok {
		return o.instance.pool.plugin.name
	}
	return ""
}

// serve takes a call that the process makes.
func (in *instance) serve(ctx context.Context, call *rpc.Call) error {
	h, spec := in.pool.plugin.host, in.pool.spec
	if call.Method.Service.Contract == nil {
		return refusal.Errorf(rpc.ContractMismatch, "plugin %s called %s without naming its contract", spec.Name, call.Method)
	}
	from := in.enter(ctx, call.Plugin != "")
	defer from.leave()
	switch {
	case !from.toPeer:
		return h.services.invoke(from, call, spec.compatible())
	case !slices.Contains(spec.Calls, call.Plugin):
		return refusal.Errorf(rpc.PermissionDenied, "plugin %s may not call %q; add that name to its calls", spec.Name, call.Plugin)
	}
	if !call.Config.IsZero() { // The host's plugins share handlers and cached replies with it.
		call.Config = rpc.NewConfig(call.Config.Bytes())
	}
	return h.Plugin(call.Plugin).Invoke(from, call)
}

// services is what the host offers its plugins.
type services struct {
	offer    *contract.Set
	local    *conn.Mux // those that run in this process
	byName   map[string]rpc.Conn
	fallback rpc.Conn // or nil
}

func newServices(o *options) (*services, error) {
	local, err := conn.NewMux(o.local...)
	if err != nil {
		return nil, fmt.Errorf("the host's services: %w", err)
	}
	s := &services{local: local, byName: map[string]rpc.Conn{}}
	all := slices.Clone(o.served)
	for _, service := range o.local {
		all = append(all, served{service.Info(), service})
	}
	var infos []*rpc.ServiceInfo
	for _, one := range all {
		if s.byName[one.info.Name] != nil {
			return nil, fmt.Errorf("the host is given the service %s twice", one.info.Name)
		}
		s.byName[one.info.Name] = rpc.Intercept(one.conn, o.serviceInterceptors...)
		infos = append(infos, one.info)
	}
	if o.fallback != nil {
		s.fallback = rpc.Intercept(o.fallback, o.serviceInterceptors...)
	}
	s.offer, err = contract.Verify(infos)
	return s, err
}

func (s *services) invoke(ctx context.Context, call *rpc.Call, compatible bool) error {
	service := s.byName[call.Method.Service.Name]
	switch {
	case service == nil && s.fallback != nil:
		return s.fallback.Invoke(ctx, call)
	case service == nil:
		return refusal.Errorf(rpc.Unimplemented, "the host does not serve %s", call.Method.Service.Name)
	}
	if _, err := s.offer.Check(call.Method, compatible); err != nil {
		return err
	}
	return service.Invoke(ctx, call)
}

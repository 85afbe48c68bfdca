package host

import (
	"context"
	"fmt"
	"slices"

	"github.com/pluginart/pluginart/runtime/host/internal/contract"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/frame"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Caller returns the name of the plugin on whose behalf the host's handler or
// interceptor runs, or "" if there is none.
func Caller(ctx context.Context) string {
	for f := range frame.All(ctx) {
		if in := instanceAt(f); in != nil {
			return in.spec.Name
		}
	}
	return ""
}

// Invoke takes a call that the process makes, once its contracts are accepted.
func (in *instance) Invoke(ctx context.Context, call *rpc.Call) error {
	if in.checked.Err() == nil {
		select {
		case <-in.checked.Done():
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	h, spec := in.plugin.host, in.spec
	switch {
	case call.Method.Service.Contract == nil:
		return refusal.Errorf(rpc.ContractMismatch, "plugin %s called %s without naming its contract", spec.Name, call.Method)
	case call.Method.Name == scope.MethodStart || call.Method.Name == scope.MethodRelease:
		return refusal.Errorf(rpc.PermissionDenied, "plugin %s called %s, which only a host may", spec.Name, call.Method.Name)
	case call.Plugin == "" && !spec.mayCall(call.Method.Service.Name):
		return refusal.Errorf(rpc.PermissionDenied, "plugin %s may not call the host's %s; add that name to its services", spec.Name, call.Method.Service.Name)
	case call.Plugin == "":
		return h.services.invoke(ctx, call, spec.compatible())
	case !slices.Contains(spec.Calls, call.Plugin):
		return refusal.Errorf(rpc.PermissionDenied, "plugin %s may not call %q; add that name to its calls", spec.Name, call.Plugin)
	}
	if !call.Config.IsZero() { // The host's plugins share handlers and cached replies with it.
		call.Config = rpc.NewConfig(call.Config.Bytes())
	}
	return h.Plugin(call.Plugin).Invoke(ctx, call)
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
	var all []served
	for _, one := range o.served {
		all = append(all, served{one.info, onlyLent(one.conn)})
	}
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
		s.fallback = rpc.Intercept(onlyLent(o.fallback), o.serviceInterceptors...)
	}
	s.offer, err = contract.Verify(infos)
	return s, err
}

// onlyLent has a connection of the user's count as an interceptor, behind which no value keeps a request's memory.
func onlyLent(conn rpc.Conn) rpc.Conn {
	return rpc.Intercept(conn, func(ctx context.Context, call *rpc.Call, next rpc.Conn) error { return next.Invoke(ctx, call) })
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

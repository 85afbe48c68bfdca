package conn

import (
	"context"
	"errors"
	"fmt"

	"github.com/pluginart/pluginart/runtime/rpc"
)

// Mux passes each call to the service that it names.
type Mux struct {
	byName map[string]*rpc.Service
	infos  []*rpc.ServiceInfo
}

// NewMux returns the Mux of services, whose names must differ.
func NewMux(services ...*rpc.Service) (*Mux, error) {
	m := &Mux{byName: map[string]*rpc.Service{}}
	for _, s := range services {
		if s == nil {
			return nil, errors.New("a service is nil; make each with its generated constructor")
		}
		if m.byName[s.Info().Name] != nil {
			return nil, fmt.Errorf("service %s is given twice", s.Info().Name)
		}
		m.byName[s.Info().Name] = s
		m.infos = append(m.infos, s.Info())
	}
	return m, nil
}

// Services lists the services, in the order given.
func (m *Mux) Services() []*rpc.ServiceInfo { return m.infos }

// Invoke runs the call on its service.
func (m *Mux) Invoke(ctx context.Context, call *rpc.Call) error {
	s := m.byName[call.Method.Service.Name]
	if s == nil {
		return rpc.Errorf(rpc.Unimplemented, "service %q is not served here", call.Method.Service.Name)
	}
	return s.Invoke(ctx, call)
}

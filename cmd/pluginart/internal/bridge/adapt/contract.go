// Package adapt is what bridges share. A bridge's contract is a schema that plugins
// include in their own, so the hashes never match, and methods are compared instead.
package adapt

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/pluginart/pluginart/internal/compat"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Conforms returns an error unless the two methods agree on the wire.
func Conforms(bridge, plugin *schema.Method) error {
	side := func(name string, m *schema.Method) compat.Side {
		service := &schema.Service{Decl: schema.Decl{Name: "service"}, Methods: []*schema.Method{m}}
		return compat.Side{Name: name, Hash: name, Schema: &schema.Schema{Services: []*schema.Service{service}}}
	}
	err := compat.Check(side("the bridge", bridge), side("the plugin", plugin), "", compat.Compatible)
	mismatch, ok := errors.AsType[*compat.MismatchError](err)
	if !ok {
		return err
	}
	var breaks []string
	for _, f := range mismatch.Findings {
		if f.Rule.Level == compat.Wire && len(breaks) < 5 {
			breaks = append(breaks, f.String())
		}
	}
	return fmt.Errorf("its method %s does not fit the bridge's contract: %s", plugin.Name, strings.Join(breaks, "; "))
}

// maxVerdicts bounds the methods whose check is remembered.
const maxVerdicts = 1024

// HostService returns a connection for [Open]. It passes on the calls
// of each plugin whose own copy of the service conforms.
func HostService(service *rpc.Service) rpc.Conn {
	type use struct{ hash, method string }
	var mu sync.Mutex
	verdicts := map[use]error{}
	return rpc.ConnFunc(func(ctx context.Context, call *rpc.Call) error {
		m := call.Method
		if m.Service.Name != service.Info().Name {
			return rpc.Errorf(rpc.Unimplemented, "the bridge serves %s, not %s", service.Info().Name, m.Service.Name)
		}
		key := use{m.Service.Contract.Hash, m.Name}
		mu.Lock()
		err, known := verdicts[key]
		if !known {
			if len(verdicts) == maxVerdicts {
				clear(verdicts)
			}
			err = judge(service.Info(), m)
			verdicts[key] = err
		}
		mu.Unlock()
		if err != nil {
			return rpc.Errorf(rpc.ContractMismatch, "the plugin's copy of %s: %w", m.Service.Name, err)
		}
		return service.Invoke(ctx, call)
	})
}

func judge(served *rpc.ServiceInfo, called *rpc.Method) error {
	ours, err := declared(served, called.Name)
	if ours == nil {
		return err // The service itself answers the runtime's methods, and refuses others.
	}
	theirs, err := declared(called.Service, called.Name)
	if theirs == nil {
		return errors.Join(err, fmt.Errorf("it does not declare %s", called.Name))
	}
	return Conforms(ours, theirs)
}

func declared(info *rpc.ServiceInfo, method string) (*schema.Method, error) {
	s, err := schema.ParseDescriptor([]byte(info.Contract.Descriptor))
	if err != nil || s.Service(info.Name) == nil {
		return nil, err
	}
	return s.Service(info.Name).Method(method), nil
}

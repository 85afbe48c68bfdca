package contract

import (
	"reflect"

	"github.com/pluginart/pluginart/internal/compat"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Traits is what the callee's contract says about a method.
type Traits struct {
	Cached, Idempotent bool
}

const recentBits = 6

// checked is a method that was accepted.
type checked struct {
	method     *rpc.Method
	compatible bool
	traits     Traits
}

// pairing is a caller's view of a service.
type pairing struct {
	contract   rpc.Contract // by value, since each restart of a caller announces it anew
	announced  bool
	service    string
	compatible bool
}

// verdict is the outcome for a pairing.
type verdict struct {
	caller compat.Side
	err    *rpc.Error
}

// Check fails unless the set serves the method under a contract that is equal to
// the caller's or, if compatible is set, safe on the wire. The runtime's own
// methods need only their service. A method with no contract is taken to have the set's own.
func (s *Set) Check(m *rpc.Method, compatible bool) (Traits, error) {
	// A method never changes, so its address picks a slot that needs no lock.
	slot := &s.recent[uint64(reflect.ValueOf(m).Pointer())*0x9E3779B97F4A7C15>>(64-recentBits)]
	if c := slot.Load(); c != nil && c.method == m && c.compatible == compatible {
		return c.traits, nil
	}
	callee, caller, err := s.pair(m.Service, compatible)
	if err != nil || scope.IsBuiltin(m.Name) {
		return Traits{}, err
	}
	traits, err := callee.traits(caller, m)
	if err == nil {
		slot.Store(&checked{m, compatible, traits})
	}
	return traits, err
}

// CheckService is Check for a service as a whole.
func (s *Set) CheckService(info *rpc.ServiceInfo, compatible bool) error {
	_, _, err := s.pair(info, compatible)
	return err
}

func (s *Set) pair(info *rpc.ServiceInfo, compatible bool) (*service, compat.Side, error) {
	callee := s.services[info.Name]
	if callee == nil {
		names := make([]string, len(s.infos))
		for i, served := range s.infos {
			names[i] = served.Name
		}
		return nil, compat.Side{}, refusal.Errorf(rpc.Unimplemented, "it does not serve %.200s; it serves %s", info.Name, listed(names))
	}
	key := pairing{service: callee.Name, compatible: compatible}
	if info.Contract != nil {
		key.contract, key.announced = *info.Contract, true
	}
	s.mu.Lock()
	v := s.verdicts.values[key]
	s.mu.Unlock()
	if v == nil {
		v = callee.judge(info, compatible)
		s.remember(key, v)
	}
	if v.err != nil {
		return nil, compat.Side{}, rpc.AsError(v.err) // A copy, since callers fill it in.
	}
	return callee, v.caller, nil
}

func (s *Set) remember(key pairing, v *verdict) {
	size := len(key.contract.Hash) + len(key.contract.Descriptor)
	s.mu.Lock()
	defer s.mu.Unlock()
	if cleared := s.verdicts.put(key, v, size); cleared {
		for i := range s.recent { // These hold on to contracts too.
			s.recent[i].Store(nil)
		}
	}
}

func (s *service) side() compat.Side {
	name := "the plugin"
	if s.Host {
		name = "the host"
	}
	return compat.Side{Name: name, Hash: s.info.Contract.Hash, Schema: s.schema}
}

func (s *service) judge(info *rpc.ServiceInfo, compatible bool) *verdict {
	if info.Contract == nil {
		return &verdict{caller: s.side()}
	}
	caller, err := resolve(info)
	if err != nil {
		return &verdict{err: refusal.Errorf(rpc.ContractMismatch, "the caller of %s: %w", s.Name, err)}
	}
	v := &verdict{caller: compat.Side{Name: "the caller", Hash: info.Contract.Hash, Schema: caller.schema}}
	mode := compat.Exact
	if compatible {
		mode = compat.Compatible
	}
	if err := compat.Check(v.caller, s.side(), s.Name, mode); err != nil {
		v.err = refusal.Errorf(rpc.ContractMismatch, "%w", err)
	}
	return v
}

func (s *service) traits(caller compat.Side, m *rpc.Method) (Traits, error) {
	declared := s.Method(m.Name)
	if declared == nil {
		if err := compat.MissingMethod(caller, s.side(), s.Name, m.Name); err != nil {
			return Traits{}, refusal.Errorf(rpc.Unimplemented, "%w", err)
		}
		return Traits{}, refusal.Errorf(rpc.Unimplemented, "%s has no method %s", s.Name, m.Name)
	}
	if declared.ClientStreams != m.ClientStreams || declared.ServerStreams != m.ServerStreams {
		return Traits{}, refusal.Errorf(rpc.ContractMismatch, "the two sides disagree on whether %s streams", m)
	}
	streams := m.ClientStreams || m.ServerStreams
	return Traits{Cached: declared.Cached && !streams, Idempotent: declared.Idempotent}, nil
}

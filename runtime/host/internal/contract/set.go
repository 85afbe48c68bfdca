// Package contract decides whether a call may cross between two contracts, and
// reads what a contract says about methods and configurations.
package contract

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Set is the services of one plugin or host, verified. It is safe for concurrent use.
type Set struct {
	infos    []*rpc.ServiceInfo
	services map[string]*service

	recent   [1 << recentBits]atomic.Pointer[checked]
	mu       sync.Mutex
	verdicts bounded[pairing, *verdict]
}

type service struct {
	*schema.Service
	info   *rpc.ServiceInfo
	schema *schema.Schema
}

// Verify checks that each service is in its contract, and that each contract has
// the hash it claims.
func Verify(infos []*rpc.ServiceInfo) (*Set, error) {
	set := &Set{infos: slices.Clone(infos), services: make(map[string]*service, len(infos))}
	for _, info := range infos {
		if set.services[info.Name] != nil {
			return nil, refusal.Errorf(rpc.ContractMismatch, "the service %s is served twice", info.Name)
		}
		s, err := resolve(info)
		if err != nil {
			return nil, refusal.Errorf(rpc.ContractMismatch, "the service %.200q: %w", info.Name, err)
		}
		set.services[info.Name] = s
	}
	return set, nil
}

func resolve(info *rpc.ServiceInfo) (*service, error) {
	s, err := parse(info.Contract)
	if err != nil {
		return nil, err
	}
	declared := s.Service(info.Name)
	if declared == nil {
		return nil, fmt.Errorf("it is not in its contract %s", info.Contract.Hash)
	}
	return &service{declared, info, s}, nil
}

// Infos returns the services in the order they were given.
func (s *Set) Infos() []*rpc.ServiceInfo { return slices.Clone(s.infos) }

// Caches reports whether any method is cached.
func (s *Set) Caches() bool {
	for _, service := range s.services {
		for _, m := range service.Methods {
			if m.Cached {
				return true
			}
		}
	}
	return false
}

// Pin fails unless a service has the contract hash, or that is empty.
func (s *Set) Pin(contractHash string) error {
	var found []string
	for _, info := range s.infos {
		if info.Contract.Hash == contractHash {
			return nil
		}
		found = append(found, info.Name+" with "+info.Contract.Hash)
	}
	if contractHash == "" {
		return nil
	}
	return refusal.Errorf(rpc.ContractMismatch, "contract_hash is %s, but the plugin serves %s", contractHash, listed(found))
}

func listed(items []string) string {
	if len(items) == 0 {
		return "nothing"
	}
	return strings.Join(items, ", ")
}

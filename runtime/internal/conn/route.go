package conn

import (
	"encoding/json"
	"strings"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Limits on what a peer can make this side remember.
const (
	maxContracts     = 256
	maxContractBytes = 64 << 20
	maxRoutes        = 1024
)

// contracts holds the contracts that each side has announced, and the methods that the peer calls.
type contracts struct {
	announced     map[string]uint64 // by hash
	learned       map[uint64]*rpc.Contract
	learning      []byte
	contractBytes int
	routes        map[routeKey]*route
}

type routeKey struct {
	plugin, method string
	contract       uint64
	streams        wire.Flags
}

// route is a method as the peer calls it.
type route struct {
	method rpc.Method
	plugin string
	pace   pace
}

// announce returns the id by which calls name a contract, and sends it on first use.
func (c *Conn) announce(contract *rpc.Contract) uint64 {
	if !c.opts.AnnounceContracts || contract == nil {
		return 0
	}
	id, ok := c.announced[contract.Hash]
	if !ok {
		if c.announced == nil {
			c.announced = map[string]uint64{}
		}
		id = uint64(len(c.announced) + 1)
		c.announced[contract.Hash] = id
		payload, _ := json.Marshal(wire.Contract(*contract)) // Two strings always marshal.
		c.queue = wire.Frame{Kind: wire.KindContract, ID: id, Payload: payload}.Append(c.queue)
	}
	return id
}

func (c *Conn) learnContract(f wire.Frame) error {
	c.learning = append(c.learning, f.Payload...)
	c.contractBytes += len(f.Payload)
	switch {
	case len(c.learning) > wire.MaxControl || c.contractBytes > maxContractBytes || len(c.learned) >= maxContracts:
		return wire.Errorf("past the limit of %d contracts, %d bytes each and %d in all", maxContracts, wire.MaxControl, maxContractBytes)
	case f.ID == 0 || c.learned[f.ID] != nil:
		return wire.Errorf("contract id %d is not new", f.ID)
	case f.Flags&wire.More != 0:
		return nil
	}
	var contract wire.Contract
	if err := json.Unmarshal(c.learning, &contract); err != nil {
		return wire.Errorf("CONTRACT: %v", err)
	}
	if c.learned == nil {
		c.learned = map[uint64]*rpc.Contract{}
	}
	c.learned[f.ID], c.learning = (*rpc.Contract)(&contract), nil
	return nil
}

func (c *Conn) findRoute(plugin, method []byte, contract uint64, flags wire.Flags) (*route, error) {
	flags &= wire.ClientStreams | wire.ServerStreams
	if r := c.routes[routeKey{string(plugin), string(method), contract, flags}]; r != nil {
		return r, nil
	}
	if len(plugin)+len(method) > maxNames+1 {
		return nil, wire.Errorf("a call's names are past the limit of %d bytes", maxNames)
	}
	if contract != 0 && c.learned[contract] == nil {
		return nil, wire.Errorf("a call names contract %d, which was never announced", contract)
	}
	key := routeKey{string(plugin), string(method), contract, flags}
	service, name, _ := strings.Cut(key.method, "/")
	r := &route{plugin: key.plugin, pace: unknownPace, method: rpc.Method{
		Service:       &rpc.ServiceInfo{Name: service, Contract: c.learned[contract]},
		Name:          name,
		ClientStreams: flags&wire.ClientStreams != 0,
		ServerStreams: flags&wire.ServerStreams != 0,
	}}
	if !c.isHost && c.peer.Plugin != "" {
		r.plugin = c.peer.Plugin
	}
	if c.routes == nil || len(c.routes) >= maxRoutes {
		c.routes = map[routeKey]*route{}
	}
	c.routes[key] = r
	return r, nil
}

// This plugin keeps values in memory.
package main

import (
	"context"
	"sync"

	"github.com/pluginart/pluginart/examples/kv/gen/kv"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
)

type store struct{ values sync.Map }

func (s *store) Put(_ context.Context, req *kv.Entry) (*kv.Empty, error) {
	s.values.Store(req.Key, req.Value)
	return &kv.Empty{}, nil
}

func (s *store) Get(_ context.Context, req *kv.Key) (*kv.Entry, error) {
	value, ok := s.values.Load(req.Key)
	if !ok {
		return nil, rpc.Errorf(rpc.NotFound, "no key %q", req.Key)
	}
	return &kv.Entry{Key: req.Key, Value: value.([]byte)}, nil
}

func main() { plugin.Main(kv.NewStoreService(&store{})) }

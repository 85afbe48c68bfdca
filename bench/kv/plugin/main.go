// This plugin keeps values in memory.
package main

import (
	"fmt"
	"sync"

	"github.com/hashicorp/go-plugin"

	"github.com/pluginart/pluginart/bench/kv/shared"
)

type store struct{ values sync.Map }

func (s *store) Put(key string, value []byte) error {
	s.values.Store(key, value)
	return nil
}

func (s *store) Get(key string) ([]byte, error) {
	value, ok := s.values.Load(key)
	if !ok {
		return nil, fmt.Errorf("no key %q", key)
	}
	return value.([]byte), nil
}

func main() {
	plugin.Serve(&plugin.ServeConfig{
		HandshakeConfig: shared.Handshake,
		Plugins:         plugin.PluginSet{"kv": shared.Plugin{Store: &store{}}},
	})
}

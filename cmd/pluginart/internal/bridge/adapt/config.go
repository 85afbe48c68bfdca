package adapt

import (
	"maps"
	"slices"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Config encodes a service's configuration: the manifest's, with each key that the
// other host's settings have replaced. The service must have a config table.
func Config(s *describe.Service, manifest map[string]any, settings dynamic.Object) (rpc.Config, error) {
	kept := maps.Clone(manifest)
	maps.DeleteFunc(kept, func(key string, _ any) bool { return !Takes(s, key) })
	for _, m := range settings {
		delete(kept, m.Key)
	}
	merged := append(dynamic.Object{}, settings...)
	for key, value := range kept {
		merged = append(merged, dynamic.Member{Key: key, Value: value})
	}
	encoded, err := dynamic.EncodeValue(s.Schema, s.Config, merged)
	if err != nil {
		return rpc.Config{}, err
	}
	return rpc.NewConfig(encoded), nil
}

// Takes reports whether a service's config table has the key.
func Takes(s *describe.Service, key string) bool { return slices.Contains(s.Config.Keys(), key) }

package contract

import (
	"fmt"
	"maps"
	"slices"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/suggest"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Configs encodes a plugin's config for its services. Each key goes to every
// service whose config table has it. A service that gets no key is left out, so
// that one which is only ever configured per call may have required fields.
func (s *Set) Configs(config map[string]any) (map[*rpc.ServiceInfo]rpc.Config, error) {
	if err := s.checkKeys(config); err != nil {
		return nil, err
	}
	configs := map[*rpc.ServiceInfo]rpc.Config{}
	for _, info := range s.infos {
		svc := s.services[info.Name]
		own := map[string]any{}
		for _, key := range svc.Config.Keys() {
			if value, ok := config[key]; ok {
				own[key] = value
			}
		}
		if len(own) == 0 {
			continue
		}
		encoded, err := dynamic.EncodeValue(svc.schema, svc.Config, own)
		if err != nil {
			return nil, refusal.Errorf(rpc.InvalidArgument, "config for %s: %w", info.Name, err)
		}
		configs[info] = rpc.NewConfig(encoded)
	}
	return configs, nil
}

func (s *Set) checkKeys(config map[string]any) error {
	var known []string
	for _, info := range s.infos {
		known = append(known, s.services[info.Name].Config.Keys()...)
	}
	slices.Sort(known)
	known = slices.Compact(known)
	for _, key := range slices.Sorted(maps.Keys(config)) {
		if slices.Contains(known, key) {
			continue
		}
		remedy := "the plugin takes " + listed(known)
		if near, ok := suggest.Closest(key, known); ok {
			remedy = fmt.Sprintf("did you mean %q?", near)
		} else if len(known) == 0 {
			remedy = "no service of the plugin has a config table"
		}
		return refusal.Errorf(rpc.InvalidArgument, "config: unknown key %q; %s", key, remedy)
	}
	return nil
}

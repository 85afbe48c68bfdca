package project

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/suggest"
)

// configurable is a service of the manifest's contracts that has a config table.
type configurable struct {
	*schema.Service
	schema *schema.Schema
}

// CheckConfigs checks the config of each plugin that is made from the manifest's
// contracts, as its contract_hash or else its build shows. It notes the others.
//
// Only a running plugin can say which of their services it serves, so a key passes
// if any of them takes it.
func CheckConfigs(m *manifest.Manifest, notes io.Writer) error {
	var services []configurable
	var hashes []string
	for _, c := range m.Contracts {
		res, err := gen.Load(c)
		if err != nil {
			return err
		}
		hashes = append(hashes, hash.Of(res.Schema))
		for _, s := range res.Schema.Services {
			if s.Config != nil && !s.Host {
				services = append(services, configurable{s, res.Schema})
			}
		}
	}
	var errs []error
	for _, p := range m.Plugins {
		ours := slices.Contains(hashes, p.ContractHash) || p.ContractHash == "" && len(p.Build) > 0 && len(hashes) > 0
		if len(p.Config) == 0 {
			continue
		} else if !ours {
			_, _ = fmt.Fprintf(notes, "note: %s: the config of %s is checked when it starts; nothing ties it to a contract here\n", p.Pos, p.Name)
		} else if err := checkConfig(p.Config, services); err != nil {
			errs = append(errs, fmt.Errorf("%s: the config of %s: %w", p.Pos, p.Name, err))
		}
	}
	return errors.Join(errs...)
}

func checkConfig(config map[string]any, services []configurable) error {
	verdicts := map[string]error{} // nil for a key that some service takes, with the value given
	for _, s := range services {
		keys, own := s.Config.Keys(), maps.Clone(config)
		maps.DeleteFunc(own, func(key string, _ any) bool { return !slices.Contains(keys, key) })
		_, err := dynamic.EncodeValue(s.schema, s.Config, own)
		if err != nil {
			err = fmt.Errorf("for %s: %w", s.Name, err)
		}
		for _, key := range keys {
			if _, seen := verdicts[key]; !seen || err == nil {
				verdicts[key] = err
			}
		}
	}
	given := slices.Sorted(maps.Keys(config))
	for _, key := range given { // First, since a misspelt key also makes a required one missing.
		if _, known := verdicts[key]; known {
			continue
		}
		if near, ok := suggest.Closest(key, slices.Sorted(maps.Keys(verdicts))); ok {
			return fmt.Errorf("unknown key %q; did you mean %q?", key, near)
		}
		return fmt.Errorf("unknown key %q; no service of the manifest's contracts has it in its config table", key)
	}
	for _, key := range given {
		if verdicts[key] != nil {
			return verdicts[key]
		}
	}
	return nil
}

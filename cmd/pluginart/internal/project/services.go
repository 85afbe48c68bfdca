package project

import (
	"errors"
	"io/fs"
	"os"

	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Services returns those of a manifest's contracts that plugins serve. The manifest
// may be missing, and so may a schema, as where only the host is deployed.
func Services(manifestPath string) (services []*rpc.ServiceInfo, err error) {
	m, err := manifest.Load(manifestPath)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	for _, c := range m.Contracts {
		if _, err := os.Stat(c.Schema); errors.Is(err, fs.ErrNotExist) {
			continue
		}
		res, err := gen.Load(c)
		if err != nil {
			return nil, err
		}
		contract := &rpc.Contract{Hash: hash.Of(res.Schema), Descriptor: string(res.Schema.Descriptor())}
		for _, s := range res.Schema.Services {
			if !s.Host {
				services = append(services, &rpc.ServiceInfo{Name: s.Name, Contract: contract})
			}
		}
	}
	return services, nil
}

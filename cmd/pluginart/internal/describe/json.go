package describe

import (
	"encoding/json"

	"github.com/pluginart/pluginart/internal/schema"
)

type jsonPlugin struct {
	Name     string        `json:"name"`
	Version  string        `json:"version,omitempty"`
	Source   string        `json:"source,omitempty"`
	Error    string        `json:"error,omitempty"`
	Services []jsonService `json:"services"`
	Rights
}

type jsonService struct {
	Name         string          `json:"name"`
	ContractHash string          `json:"contract_hash"`
	Methods      []string        `json:"methods"`
	Descriptor   json.RawMessage `json:"descriptor"`
}

// MarshalJSON returns the plugin's services, each with its contract's descriptor.
func (p *Plugin) MarshalJSON() ([]byte, error) {
	out := jsonPlugin{Name: p.Name, Version: p.Version, Source: p.Source, Rights: p.Rights, Services: []jsonService{}}
	if p.Err != nil {
		out.Error = p.Err.Error()
	}
	for _, s := range p.Services {
		out.Services = append(out.Services, jsonService{s.Name, s.Info.Contract.Hash, schema.Names(s.Methods), s.Schema.Descriptor()})
	}
	return json.Marshal(out)
}

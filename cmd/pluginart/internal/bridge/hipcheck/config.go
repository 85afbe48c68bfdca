package hipcheck

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/adapt"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/suggest"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// verdict is the protocol's ConfigurationStatus.
type verdict uint64

const (
	configAccepted verdict = iota + 1
	configMissing
	configUnrecognized
	configInvalid
	configInternal
	configFileNotFound
	configUnparsable
)

// configs holds each service's configuration. The zero one is the manifest's.
type configs map[*describe.Service]rpc.Config

// configure lays hc's configuration over the manifest's, and has the plugin check the result.
func (p *plugin) configure(ctx context.Context, text []byte) (configs, verdict, error) {
	v, err := dynamic.Parse(text)
	if err != nil {
		return nil, configUnparsable, err
	}
	given, ok := v.(dynamic.Object)
	if !ok && v != nil {
		return nil, configUnparsable, errors.New("the configuration must be a JSON object")
	}
	if err := p.checkKeys(given); err != nil {
		return nil, configUnrecognized, err
	}
	all := configs{}
	for _, s := range p.Services {
		if s.Config == nil {
			continue
		}
		config, status, err := encodeConfig(s, p.defaults, given)
		if err != nil {
			return nil, status, err
		}
		if err := rpc.Check(ctx, config.Conn(p.conn), s.Info); err != nil {
			return nil, verdictOf(err), errors.New(rpc.AsError(err).Message)
		}
		all[s] = config
	}
	return all, configAccepted, nil
}

func verdictOf(err error) verdict {
	switch rpc.CodeOf(err) {
	case rpc.InvalidArgument, rpc.OutOfRange:
		return configInvalid
	case rpc.NotFound:
		return configFileNotFound
	default:
		return configInternal
	}
}

func (p *plugin) checkKeys(given dynamic.Object) error {
	var names []string
	for _, s := range p.Services {
		if s.Config != nil {
			names = append(names, schema.Names(live(s.Config.Fields))...)
		}
	}
	for _, m := range given {
		if slices.ContainsFunc(p.Services, func(s *describe.Service) bool { return adapt.Takes(s, m.Key) }) {
			continue
		}
		if near, ok := suggest.Closest(m.Key, names); ok {
			return fmt.Errorf("%.80q; did you mean %q?", m.Key, near)
		}
		return fmt.Errorf("%.80q; the plugin takes %q", m.Key, names)
	}
	return nil
}

// encodeConfig returns the zero Config if hc gives nothing for the service.
func encodeConfig(s *describe.Service, defaults map[string]any, given dynamic.Object) (_ rpc.Config, _ verdict, err error) {
	var own dynamic.Object
	for _, m := range given {
		if !adapt.Takes(s, m.Key) {
			continue
		}
		// A policy file has no lists or nesting, so those come as JSON in a string.
		text, isText := m.Value.(string)
		if f := s.Config.Field(m.Key); isText && f != nil && f.Type.Kind != schema.KindString && !f.Type.Wire().IsScalar() {
			if m.Value, err = dynamic.Parse([]byte(text)); err != nil {
				return rpc.Config{}, configInvalid, fmt.Errorf("%s: want the JSON of a %s in a string: %w", m.Key, f.Type, err)
			}
		}
		own = append(own, m)
	}
	for _, f := range live(s.Config.Fields) {
		if f.Required && own.Get(f.Name) == nil && defaults[f.Name] == nil {
			return rpc.Config{}, configMissing, fmt.Errorf("%s (%s)", f.Name, f.Type)
		}
	}
	if len(own) == 0 {
		return rpc.Config{}, configAccepted, nil
	}
	config, err := adapt.Config(s, defaults, own)
	if err != nil {
		return rpc.Config{}, configInvalid, err
	}
	return config, configAccepted, nil
}

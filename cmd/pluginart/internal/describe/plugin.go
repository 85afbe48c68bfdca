// Package describe reads what a plugin says it offers, and prints it.
package describe

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/suggest"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Plugin is what one plugin offers.
type Plugin struct {
	Name     string
	Services []*Service
	Rights   Rights
	Err      error // why its services are not known

	Version string
	Source  string // of an installed plugin
}

// Service is a service with its contract.
type Service struct {
	*schema.Service
	Info   *rpc.ServiceInfo
	Schema *schema.Schema
}

// Method is a method with its service.
type Method struct {
	*schema.Method
	Service *Service
}

// New reads the contracts of a plugin's services.
func New(name string, infos []*rpc.ServiceInfo) (*Plugin, error) {
	p := &Plugin{Name: name}
	for _, info := range infos {
		s, err := schema.ParseDescriptor([]byte(info.Contract.Descriptor))
		if err != nil {
			return nil, fmt.Errorf("plugin %s: %w", name, err)
		}
		service := s.Service(info.Name)
		if service == nil {
			return nil, fmt.Errorf("plugin %s: its contract has no service %q", name, info.Name)
		}
		p.Services = append(p.Services, &Service{service, info, s})
	}
	return p, nil
}

// Method finds a method by its name, with as much of its service's as it takes:
// Greet, Greeter.Greet or greeter.Greeter/Greet. The empty name stands for the
// default method, or the only one.
func (p *Plugin) Method(name string) (Method, error) {
	all := p.methods()
	name = strings.Replace(name, "/", ".", 1)
	var found []Method
	for _, m := range all {
		if m.fullName() == name {
			return m, nil
		}
		if m.answersTo(name) || name == "" && (m.Default || len(all) == 1) {
			found = append(found, m)
		}
	}
	switch {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return Method{}, fmt.Errorf("plugin %s has several such methods; name one of %s", p.Name, strings.Join(slices.Sorted(slices.Values(shortNames(found, all))), ", "))
	}
	names := shortNames(all, all)
	if name == "" {
		return Method{}, fmt.Errorf("plugin %s has no default method; name one of %s", p.Name, strings.Join(names, ", "))
	}
	if near, ok := suggest.Closest(name, names); ok {
		return Method{}, fmt.Errorf("plugin %s has no method %q; did you mean %q?", p.Name, name, near)
	}
	return Method{}, fmt.Errorf("plugin %s has no method %q; it has %s", p.Name, name, strings.Join(names, ", "))
}

// MethodNames returns the shortest name by which [Plugin.Method] finds each method.
func (p *Plugin) MethodNames() []string { return shortNames(p.methods(), p.methods()) }

func (p *Plugin) methods() (all []Method) {
	for _, s := range p.Services {
		for _, m := range s.Methods {
			all = append(all, Method{m, s})
		}
	}
	return all
}

func (m Method) fullName() string { return m.Service.Name + "." + m.Name }

func (m Method) answersTo(name string) bool { return strings.HasSuffix("."+m.fullName(), "."+name) }

// shortNames returns for each method the shortest name that tells it from all the others.
func shortNames(methods, all []Method) []string {
	names := make([]string, len(methods))
	for i, m := range methods {
		for _, names[i] = range []string{m.Name, m.Service.ShortName() + "." + m.Name, m.fullName()} {
			if !slices.ContainsFunc(all, func(other Method) bool { return other != m && other.answersTo(names[i]) }) {
				break
			}
		}
	}
	return names
}

package host

import (
	"context"
	"slices"
	"sync"

	"github.com/pluginart/pluginart/internal/discover"
	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/runtime/host/internal/contract"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Discover returns a spec for each program that matches a pattern such as "plugins/lint-*",
// sorted by name. Each is the template, made optional, with the program's path and a name
// made of what the wildcards stand for. A relative pattern starts from the template's Dir.
//
// To follow additions and removals, call it again and pass the result to [Host.Update].
func Discover(pattern string, template Spec) ([]Spec, error) {
	dir, err := fspath.Abs(template.Dir)
	if err != nil {
		return nil, err
	}
	programs, err := discover.Find(dir, pattern)
	specs := make([]Spec, len(programs))
	for i, program := range programs {
		specs[i] = template
		specs[i].Name, specs[i].Path, specs[i].Optional = program.Name, program.Path, true
	}
	return specs, err
}

// Serving returns the plugins that serve a service under an acceptable contract, in the order
// of [Host.Plugins]. It starts only those that it cannot [Plugin.Describe] otherwise.
//
// Each other plugin has an [*rpc.Error] among the problems: [rpc.Unimplemented] if it serves
// something else, [rpc.ContractMismatch], or the error of its start.
func (h *Host) Serving(ctx context.Context, service *rpc.ServiceInfo) (plugins []*Plugin, problems []error) {
	all := h.Plugins()
	problems = make([]error, len(all))
	var asking sync.WaitGroup
	for i, p := range all {
		asking.Go(func() { problems[i] = p.named(p.serves(ctx, service)) })
	}
	asking.Wait()
	for i, p := range all {
		if problems[i] == nil {
			plugins = append(plugins, p)
		}
	}
	if len(plugins) == len(all) {
		return plugins, nil
	}
	return plugins, slices.DeleteFunc(problems, func(err error) bool { return err == nil })
}

func (p *Plugin) serves(ctx context.Context, service *rpc.ServiceInfo) error {
	d, err := p.current()
	if err != nil {
		return err
	}
	var infos []*rpc.ServiceInfo
	switch state, last := p.Status().State, d.Latest(); {
	case state == StateFailed || p.host.closing():
		infos, err = p.Services(ctx) // It says why not, and starts nothing.
	case last != nil && (state != StateIdle || last.Program == d.Program()):
		return p.judge(d.spec, last.Offer, []*rpc.ServiceInfo{service})
	default:
		infos, err = p.Describe(ctx)
	}
	if err != nil {
		return err
	}
	offer, err := contract.Verify(infos)
	if err != nil {
		return err
	}
	return p.judge(d.spec, offer, []*rpc.ServiceInfo{service})
}

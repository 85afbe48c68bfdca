// This plugin resolves dependencies by calling itself through the host, which
// remembers each answer and notices cycles.
package main

import (
	"context"
	"slices"

	"github.com/pluginart/pluginart/examples/deps/gen/deps"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func main() {
	// Nested calls do not count towards the limit, so the recursion cannot deadlock.
	plugin.Options{MaxConcurrency: 1}.Main(deps.NewResolverService(resolver{}))
}

type resolver struct{}

func (resolver) Resolve(ctx context.Context, pkg *deps.Package) (*deps.Packages, error) {
	direct, err := deps.NewIndexClient(plugin.Host(ctx)).Direct(ctx, pkg)
	if err != nil {
		return nil, err
	}
	var requests []*deps.Package
	for _, name := range direct.Names {
		requests = append(requests, &deps.Package{Name: name})
	}
	self := deps.NewResolverClient(plugin.Peer(ctx, "resolver"))
	all := new(deps.Packages)
	for i, result := range rpc.Batch(ctx, self.Resolve, requests) {
		if e := rpc.AsError(result.Err); e != nil {
			return nil, rpc.Errorf(e.Code, "%s needs %s: %s", pkg.Name, requests[i].Name, e.Message)
		}
		for _, name := range append(result.Reply.Names, requests[i].Name) {
			if !slices.Contains(all.Names, name) {
				all.Names = append(all.Names, name)
			}
		}
	}
	return all, nil
}

// This host has a plugin resolve the dependencies of a few packages.
package main

//go:generate go run ../../../cmd/pluginart generate

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/pluginart/pluginart/examples/deps/gen/deps"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

var packages = map[string][]string{
	"shop": {"web", "db"},
	"blog": {"web"},
	"web":  {"log", "tls"},
	"db":   {"tls"},
	"tls":  {"log"},
	"log":  {},
	"hen":  {"egg"},
	"egg":  {"hen"},
}

func main() {
	if err := run(context.Background()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context) (err error) {
	index := new(index)
	h, err := host.Open(ctx, "pluginart.toml",
		host.Require("resolver", deps.ResolverInfo),
		host.WithServices(deps.NewIndexService(index)))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, h.Close()) }()

	resolver := deps.NewResolverClient(h.Plugin("resolver"))
	for _, name := range []string{"shop", "blog", "hen"} {
		all, err := resolver.Resolve(ctx, &deps.Package{Name: name})
		switch {
		case rpc.CodeOf(err) == rpc.Cycle:
			fmt.Println(rpc.AsError(err).Message)
		case err != nil:
			return err
		default:
			fmt.Printf("%s needs %v; look-ups: %d\n", name, all.Names, index.lookups.Swap(0))
		}
	}
	return nil
}

type index struct{ lookups atomic.Int32 }

func (i *index) Direct(_ context.Context, pkg *deps.Package) (*deps.Packages, error) {
	i.lookups.Add(1)
	names, ok := packages[pkg.Name]
	if !ok {
		return nil, rpc.Errorf(rpc.NotFound, "there is no package %q", pkg.Name)
	}
	return &deps.Packages{Names: names}, nil
}

// This program is a plugin or, given a manifest, its host.
package main

import (
	"context"
	"iter"
	"log"
	"os"

	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"

	"github.com/pluginart/pluginart/testdata/released/v0.2.0/go/shelf"
)

func main() {
	if len(os.Args) == 1 {
		plugin.Main(shelf.NewConfigurableShelfService(func(_ context.Context, config *shelf.Item) (shelf.ShelfHandler, error) {
			return handler{name: config.Text}, nil
		}))
	}
	if err := runHost(context.Background(), os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

type handler struct {
	shelf.UnimplementedShelfHandler
	name string
}

func (handler) Echo(_ context.Context, req *shelf.Item) (*shelf.Item, error) { return req, nil }

func (h handler) Ask(ctx context.Context, _ *shelf.Item) (*shelf.Item, error) {
	rpc.AddConcern(ctx, "asked by "+rpc.Metadata(ctx)["user"])
	return shelf.NewOwnerClient(plugin.Host(ctx)).Ask(ctx, &shelf.Item{Text: h.name, Sold: true, Colour: shelf.ColourRed})
}

func (handler) Down(_ context.Context, req *shelf.Item, send func(*shelf.Item) error) error {
	for range req.Count {
		if err := send(req); err != nil {
			return err
		}
	}
	return rpc.Errorf(rpc.OutOfRange, "no more")
}

func (handler) Up(_ context.Context, reqs iter.Seq2[*shelf.Item, error]) (last *shelf.Item, err error) {
	for last, err = range reqs {
	}
	return last, err
}

func (handler) Both(_ context.Context, reqs iter.Seq2[*shelf.Item, error], send func(*shelf.Item) error) error {
	for req, err := range reqs {
		if err == nil {
			err = send(req)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

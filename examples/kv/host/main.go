// This host stores a value in the plugin and reads it back.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/pluginart/pluginart/examples/kv/gen/kv"
	"github.com/pluginart/pluginart/runtime/host"
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	h, err := host.Open(ctx, "pluginart.toml")
	if err != nil {
		return err
	}
	defer func() { _ = h.Close() }()
	store := kv.NewStoreClient(h.Plugin("kv"))

	if _, err := store.Put(ctx, &kv.Entry{Key: "colour", Value: []byte("teal")}); err != nil {
		return err
	}
	entry, err := store.Get(ctx, &kv.Key{Key: "colour"})
	if err != nil {
		return err
	}
	fmt.Printf("colour is %s\n", entry.Value)
	return nil
}

package plugin_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"

	"github.com/pluginart/pluginart/examples/kv/gen/kv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugin"
)

type store struct{ kv.UnimplementedStoreHandler }

func (store) Get(_ context.Context, req *kv.Key) (*kv.Entry, error) {
	return &kv.Entry{Key: req.Key, Value: []byte("teal")}, nil
}

// This is all of a plugin's main function.
func ExampleMain() {
	plugin.Main(kv.NewStoreService(store{}))
}

// Serve is for a connection of your own, here a pipe to a host in the same process.
func ExampleOptions_Serve() {
	options := plugin.Options{
		OnStart: func(context.Context) error { _, err := fmt.Println("started"); return err },
		OnStop:  func(context.Context) error { _, err := fmt.Println("stopped"); return err },
	}
	ctx := context.Background()
	hostEnd, pluginEnd := net.Pipe()
	served := make(chan error)
	go func() { served <- options.Serve(ctx, pluginEnd, kv.NewStoreService(store{})) }()

	h, err := host.New(ctx, []host.Spec{{
		Name:        "store",
		Connect:     func(context.Context) (io.ReadWriteCloser, error) { return hostEnd, nil },
		MaxRestarts: -1, // A pipe serves once.
	}})
	if err != nil {
		log.Fatal(err)
	}
	entry, err := kv.NewStoreClient(h.Plugin("store")).Get(ctx, &kv.Key{Key: "colour"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s is %s\n", entry.Key, entry.Value)
	fmt.Println(h.Close(), <-served)
	// Output:
	// started
	// colour is teal
	// stopped
	// <nil> <nil>
}

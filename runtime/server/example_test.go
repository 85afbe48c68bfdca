package server_test

import (
	"context"
	"log"
	"os"
	"os/signal"

	"github.com/pluginart/pluginart/runtime/server"
)

// Offer a manifest's plugins, until Ctrl-C, to the hosts whose certificates ca.crt signed.
func ExampleListen() {
	s, err := server.Listen("pluginart.toml", server.Options{
		Address: "127.0.0.1:7443", Cert: "server.crt", Key: "server.key", ClientCA: "ca.crt",
	})
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if err := s.Serve(ctx); err != nil {
		log.Print(err)
	}
}

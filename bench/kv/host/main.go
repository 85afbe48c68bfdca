// This host stores a value in the plugin and reads it back.
package main

import (
	"fmt"
	"log"
	"os/exec"

	"github.com/hashicorp/go-plugin"

	"github.com/pluginart/pluginart/bench/kv/shared"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	process := plugin.NewClient(&plugin.ClientConfig{
		HandshakeConfig: shared.Handshake,
		Plugins:         plugin.PluginSet{"kv": shared.Plugin{}},
		Cmd:             exec.Command("./bin/kv"),
	})
	defer process.Kill()
	conn, err := process.Client()
	if err != nil {
		return err
	}
	dispensed, err := conn.Dispense("kv")
	if err != nil {
		return err
	}
	store := dispensed.(shared.Store)

	if err := store.Put("colour", []byte("teal")); err != nil {
		return err
	}
	value, err := store.Get("colour")
	if err != nil {
		return err
	}
	fmt.Printf("colour is %s\n", value)
	return nil
}

package install_test

import (
	"context"
	"fmt"
	"log"

	"github.com/pluginart/pluginart/runtime/install"
)

func ExampleInstaller_Install() {
	in := &install.Installer{
		Manifest: "pluginart.toml",
		Approve: func(_ context.Context, offer install.Offer) (bool, error) {
			fmt.Print(offer, "Install it? ")
			var answer string
			_, err := fmt.Scanln(&answer)
			return answer == "y", err
		},
	}
	plugin, err := in.Install(context.Background(), install.Request{Source: "dist", Key: "me.key.pub"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("installed", plugin.Name, plugin.Version)
}

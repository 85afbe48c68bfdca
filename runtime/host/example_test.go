package host_test

import (
	"context"
	"fmt"
	"log"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// A host needs no manifest. Package testapi stands for your generated code.
func ExampleNew() {
	ctx := context.Background()
	h, err := host.New(ctx, []host.Spec{{
		Name:      "greeter",
		Path:      examplePlugin,
		Env:       map[string]string{"ROLE": "plugin"},
		Config:    map[string]any{"greeting": "Hello"},
		Instances: 2,
	}}, host.Require("greeter", testapi.TestInfo))
	if err != nil {
		log.Fatal(err)
	}
	client := testapi.NewTestClient(h.Plugin("greeter"))
	res, err := client.Do(ctx, &testapi.Msg{Text: "greeting"})
	if err != nil {
		log.Fatal(err)
	}
	status := h.Plugin("greeter").Status()
	fmt.Println(res.Text, status.State, len(status.Instances))
	fmt.Println(h.Close())
	// Output:
	// Hello ready 2
	// <nil>
}

var examplePlugin = testenv.Self()

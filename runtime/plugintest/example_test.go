package plugintest_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugintest"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// The function given to asTest is the body of your test, and package testapi
// stands for your generated code.
func ExampleStart() {
	asTest(func(t testing.TB) {
		client := testapi.NewTestClient(plugintest.Start(t, testapi.NewTestService(&greeter{})))

		_, err := client.Echo(t.Context(), &testapi.Msg{})
		fmt.Println(err)
		for res, err := range client.Both(t.Context(), slices.Values([]*testapi.Msg{{N: 1}, {N: 2}})) {
			fmt.Println(res.N, err)
		}
	})
	// Output:
	// plugin test: testapi.Test/Echo: invalid_argument: no text
	// 2 <nil>
	// 4 <nil>
}

// A plugin that has a configuration and calls its host.
func ExampleStartHost() {
	asTest(func(t testing.TB) {
		h := plugintest.StartHost(t, []plugintest.Plugin{{
			Name:     "greeter",
			Services: []*rpc.Service{testapi.NewConfigurableTestService(newGreeter)},
			Config:   map[string]any{"greeting": "Hello"},
		}}, host.WithServices(testapi.NewBackService(directory{})))

		res, err := testapi.NewTestClient(h.Plugin("greeter")).Do(t.Context(), &testapi.Msg{})
		fmt.Println(res.Text, err)
	})
	// Output: Hello, Ada <nil>
}

// A test that expects the start to fail.
func ExampleSpec() {
	asTest(func(t testing.TB) {
		spec := plugintest.Spec(t, plugintest.Plugin{
			Name:     "greeter",
			Services: []*rpc.Service{testapi.NewConfigurableTestService(newGreeter)},
			Config:   map[string]any{"greeting": 7},
		})
		_, err := host.New(t.Context(), []host.Spec{spec})
		fmt.Println(rpc.CodeOf(err))
	})
	// Output: invalid_argument
}

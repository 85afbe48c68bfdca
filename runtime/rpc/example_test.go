package rpc_test

import (
	"context"
	"fmt"
	"log"

	"github.com/pluginart/pluginart/examples/kv/gen/kv"
	"github.com/pluginart/pluginart/runtime/rpc"
)

type store struct{ kv.UnimplementedStoreHandler }

func (store) Get(ctx context.Context, req *kv.Key) (*kv.Entry, error) {
	if req.Key != "colour" {
		return nil, rpc.Errorf(rpc.NotFound, "no key %q", req.Key)
	}
	if user := rpc.Metadata(ctx)["user"]; user != "" {
		rpc.AddConcern(ctx, user+" has no colour of their own")
	}
	return &kv.Entry{Key: req.Key, Value: []byte("teal")}, nil
}

// A handler chooses the code that its caller sees. A service is itself a Conn, so
// it stands in here for a host's h.Plugin("store").
func Example() {
	client := kv.NewStoreClient(kv.NewStoreService(store{}))
	_, err := client.Get(context.Background(), &kv.Key{Key: "size"})
	if e := rpc.AsError(err); e != nil {
		fmt.Println(e.Code, e.Message)
	}
	// Output: not_found no key "size"
}

func ExampleBatch() {
	client := kv.NewStoreClient(kv.NewStoreService(store{}))
	for _, result := range rpc.Batch(context.Background(), client.Get, []*kv.Key{{Key: "colour"}, {Key: "size"}}) {
		if result.Err != nil {
			fmt.Println(rpc.CodeOf(result.Err))
		} else {
			fmt.Println(string(result.Reply.Value))
		}
	}
	// Output:
	// teal
	// not_found
}

// Metadata travels to the handler, and concerns travel back.
func ExampleCollectConcerns() {
	client := kv.NewStoreClient(kv.NewStoreService(store{}))
	ctx, concerns := rpc.CollectConcerns(rpc.WithMetadata(context.Background(), "user", "Ada"))
	if _, err := client.Get(ctx, &kv.Key{Key: "colour"}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(concerns())
	// Output: [Ada has no colour of their own]
}

func ExampleIntercept() {
	readOnly := func(ctx context.Context, call *rpc.Call, next rpc.Conn) error {
		if call.Method.Name == kv.StorePutMethod.Name {
			return rpc.Errorf(rpc.PermissionDenied, "the store is read-only")
		}
		return next.Invoke(ctx, call)
	}
	client := kv.NewStoreClient(rpc.Intercept(kv.NewStoreService(store{}), readOnly))
	_, err := client.Put(context.Background(), &kv.Entry{Key: "colour"})
	fmt.Println(rpc.CodeOf(err))
	// Output: permission_denied
}

package main

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"

	"github.com/pluginart/pluginart/testdata/released/v0.2.0/go/shelf"
)

type owner struct{}

func (owner) Ask(_ context.Context, req *shelf.Item) (*shelf.Item, error) {
	return &shelf.Item{Text: "the owner of " + req.Text}, nil
}

// runHost makes one call of every kind, and prints what comes back.
func runHost(ctx context.Context, manifest string) error {
	h, err := host.Open(ctx, manifest, host.Require("shelf", shelf.ShelfInfo), host.WithServices(shelf.NewOwnerService(owner{})))
	if err != nil {
		return err
	}
	client := shelf.NewShelfClient(h.Plugin("shelf"))
	show := func(method string, res *shelf.Item, err error) {
		if err != nil {
			fmt.Println(method, "fails:", rpc.CodeOf(err))
		} else {
			fmt.Println(method, res.Text, res.Count)
		}
	}

	point := shelf.Point{X: 1.5, Y: -2.25, Near: [2]int16{-1, 1}}
	full := &shelf.Item{
		Text: "café", Count: -1 << 62, Price: new(int32(0)), Note: new(""),
		Colour: shelf.ColourTeal, Marks: shelf.MarksNew | shelf.MarksRare, At: &point,
		Thing: &shelf.Book{Title: "Emma"}, Box: &shelf.Box{Size: 7}, Data: []byte{0, 255},
		Sizes: []uint64{1 << 63}, Tags: []string{"", "b"}, Path: []shelf.Point{point, {}},
		Books:  []*shelf.Book{{Title: "A"}, {Title: "B"}},
		Things: []shelf.Thing{&shelf.Box{Size: 1}, &shelf.ThingLabel{Value: "fragile"}},
		Stock:  map[string]int32{"b": 2, "a": 1}, Made: time.Unix(1e9, 0).UTC(), Lent: 1500 * time.Millisecond,
		Extra: []byte(`{"a":[1,null]}`), Weights: []float32{0.5},
	}
	res, err := client.Echo(ctx, full)
	fmt.Println("Echo is faithful:", reflect.DeepEqual(res, full), err)

	asking, concerns := rpc.CollectConcerns(rpc.WithMetadata(ctx, "user", "ada"))
	res, err = client.Ask(asking, &shelf.Item{})
	show("Ask", res, err)
	fmt.Println("concerns:", concerns())
	res, err = shelf.NewShelfClient(rpc.WithConfig(h.Plugin("shelf"), &shelf.Item{Text: "pine"})).Ask(asking, &shelf.Item{})
	show("Ask", res, err)

	items := []*shelf.Item{{Text: "one", Count: 1}, {Text: "two", Count: 2}}
	for res, err := range client.Down(ctx, items[1]) {
		show("Down", res, err)
	}
	res, err = client.Up(ctx, slices.Values(items))
	show("Up", res, err)
	for res, err := range client.Both(ctx, slices.Values(items)) {
		show("Both", res, err)
	}
	res, err = client.Missing(ctx, items[0])
	show("Missing", res, err)
	return h.Close()
}

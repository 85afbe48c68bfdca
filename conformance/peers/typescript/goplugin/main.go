// This program is the Go plugin that the TypeScript host's tests call. It has
// the commands of subject.ts that both languages can obey.
package main

import (
	"context"
	"errors"
	"iter"
	"os"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

type msg = testapi.Msg

var produced, released atomic.Int64

type handler struct {
	testapi.UnimplementedTestHandler
	greeting string
}

func main() {
	plugin.Main(testapi.NewConfigurableTestService(func(_ context.Context, c *testapi.Config) (testapi.TestHandler, error) {
		if c.N < 0 {
			return nil, errors.New("n is negative")
		}
		return handler{greeting: c.Greeting}, nil
	}))
}

func (h handler) Echo(_ context.Context, m *msg) (*msg, error) {
	return &msg{Text: h.greeting + m.Text, N: m.N, Data: m.Data}, nil
}

func (handler) Do(ctx context.Context, m *msg) (*msg, error) {
	switch m.Text {
	case "fail":
		return nil, rpc.Errorf(rpc.NotFound, "no such thing")
	case "panic":
		panic("a mistake")
	case "exit":
		os.Exit(3)
	case "grow":
		return &msg{Data: make([]byte, m.N)}, nil
	case "wait":
		defer released.Add(1)
		_, err := testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, m)
		<-ctx.Done()
		if err == nil {
			err = ctx.Err()
		}
		return nil, err
	case "produced":
		return &msg{N: produced.Load()}, nil
	case "released":
		return &msg{N: released.Load()}, nil
	case "concern":
		rpc.AddConcern(ctx, "from the plugin")
	case "peer":
		return testapi.NewTestClient(plugin.Peer(ctx, string(m.Data))).Echo(ctx, &msg{Text: "peer"})
	}
	return testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, m)
}

func (handler) Down(_ context.Context, m *msg, send func(*msg) error) error {
	defer released.Add(1)
	produced.Store(0)
	for n := range m.N {
		produced.Add(1)
		if err := send(&msg{N: n, Data: m.Data}); err != nil {
			return err
		}
	}
	if m.Text == "fail" {
		return rpc.Errorf(rpc.Aborted, "in mid-stream")
	}
	return nil
}

func (handler) Up(_ context.Context, requests iter.Seq2[*msg, error]) (*msg, error) {
	var sum msg
	for m, err := range requests {
		if err != nil {
			return nil, err
		}
		sum.N += m.N + int64(len(m.Data))
	}
	return &sum, nil
}

func (handler) Both(_ context.Context, requests iter.Seq2[*msg, error], send func(*msg) error) error {
	for m, err := range requests {
		if err == nil {
			err = send(m)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

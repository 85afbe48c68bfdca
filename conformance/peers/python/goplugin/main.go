// This program is the Go plugin of the Python tests. It does what subject.py does.
package main

import (
	"context"
	"iter"
	"log/slog"
	"os"
	"time"

	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

type msg = testapi.Msg

type handler struct {
	testapi.UnimplementedTestHandler
	greeting string
}

func main() {
	plugin.Main(testapi.NewConfigurableTestService(func(_ context.Context, config *testapi.Config) (testapi.TestHandler, error) {
		if config.N < 0 {
			return nil, rpc.Errorf(rpc.InvalidArgument, "n is negative")
		}
		return handler{greeting: config.Greeting}, nil
	}))
}

func (handler) Echo(_ context.Context, req *msg) (*msg, error) { return req, nil }

func (h handler) Do(ctx context.Context, req *msg) (*msg, error) {
	switch req.Text {
	case "fail":
		return nil, rpc.Errorf(rpc.NotFound, "no such thing")
	case "panic":
		panic("boom")
	case "exit":
		os.Exit(3)
	case "wait":
		slog.Info("waiting", "n", req.N)
		<-ctx.Done()
		slog.Info("stopped", "n", req.N)
		return nil, ctx.Err()
	case "back":
		return testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, req)
	case "peer":
		return testapi.NewTestClient(plugin.Peer(ctx, string(req.Data))).Do(ctx, &msg{Text: "context"})
	case "big":
		return &msg{Data: make([]byte, req.N)}, nil
	case "context":
		rpc.AddConcern(ctx, "looked")
		reply := &msg{Text: rpc.Metadata(ctx)["who"]}
		if deadline, ok := ctx.Deadline(); ok {
			reply.N = int64(time.Until(deadline).Seconds())
		}
		return reply, nil
	}
	return &msg{Text: h.greeting, N: int64(os.Getpid())}, nil
}

func (handler) Down(_ context.Context, req *msg, send func(*msg) error) error {
	sent := int64(0)
	defer func() { slog.Info("produced", "text", req.Text, "n", sent) }()
	for ; sent < req.N; sent++ {
		if err := send(&msg{N: sent, Data: req.Data}); err != nil {
			return err
		}
	}
	switch req.Text {
	case "fail":
		return rpc.Errorf(rpc.Aborted, "ran dry")
	case "exit":
		os.Exit(3)
	}
	return nil
}

func (handler) Up(_ context.Context, reqs iter.Seq2[*msg, error]) (*msg, error) {
	total := new(msg)
	for req, err := range reqs {
		if err != nil {
			return nil, err
		}
		total.N += int64(len(req.Data))
	}
	return total, nil
}

func (handler) Both(_ context.Context, reqs iter.Seq2[*msg, error], send func(*msg) error) error {
	for req, err := range reqs {
		if err == nil {
			err = send(req)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

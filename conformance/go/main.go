// This is the conformance plugin in Go. conformance.fbs says what each method does.
package main

import (
	"context"
	"fmt"
	"iter"
	"log/slog"
	"os"
	"sync/atomic"
	"time"

	"github.com/pluginart/pluginart/conformance/go/api"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
)

type requests = iter.Seq2[*api.Message, error]

var (
	begun, ended atomic.Int64
	release      atomic.Pointer[func()]
)

func main() {
	plugin.Options{OnStart: notify("start"), OnStop: notify("stop")}.Main(api.NewConfigurableSubjectService(configure))
}

func observer(ctx context.Context) *api.ObserverClient {
	return api.NewObserverClient(plugin.Host(ctx))
}

func notify(event string) func(context.Context) error {
	return func(ctx context.Context) error {
		_, _ = observer(ctx).Notify(ctx, &api.Message{Text: event})
		return nil
	}
}

func configure(_ context.Context, config *api.Config) (api.SubjectHandler, error) {
	if config.Refuse {
		return nil, fmt.Errorf("refused %s", config.Greeting)
	}
	return subject{config.Greeting}, nil
}

type subject struct{ greeting string }

func (subject) Echo(_ context.Context, req *api.Message) (*api.Message, error) { return req, nil }

func (subject) Fill(_ context.Context, req *api.Message) (*api.Message, error) {
	return &api.Message{Data: make([]byte, req.Number)}, nil
}

func (subject) Finish(ctx context.Context, req *api.Outcome) (*api.Empty, error) {
	for _, concern := range req.Concerns {
		rpc.AddConcern(ctx, concern)
	}
	if req.Panic {
		panic(req.Message)
	}
	if req.Code != 0 {
		return nil, rpc.Errorf(rpc.Code(req.Code), "%s", req.Message)
	}
	return &api.Empty{}, nil
}

func (s subject) Inspect(ctx context.Context, _ *api.Empty) (*api.Report, error) {
	report := &api.Report{Greeting: s.greeting, Ended: ended.Load(), Begun: begun.Load()}
	_, report.SeesTransport = os.LookupEnv("PLUGINART_TRANSPORT")
	for key, value := range rpc.Metadata(ctx) {
		report.Metadata = append(report.Metadata, &api.Entry{Key: key, Value: value})
	}
	if deadline, ok := ctx.Deadline(); ok {
		report.MillisLeft = new(time.Until(deadline).Milliseconds())
	}
	return report, nil
}

func (subject) Wait(ctx context.Context, _ *api.Empty) (*api.Empty, error) {
	begun.Add(1)
	defer ended.Add(1)
	<-ctx.Done()
	return nil, ctx.Err()
}

func (subject) Block(ctx context.Context, req *api.Message) (*api.Empty, error) {
	err := notify("block")(ctx)
	time.Sleep(time.Duration(req.Number) * time.Millisecond)
	return &api.Empty{}, err
}

func (subject) Print(_ context.Context, req *api.Message) (*api.Empty, error) {
	_, err := fmt.Println(req.Text)
	return &api.Empty{}, err
}

func (subject) Log(_ context.Context, req *api.Message) (*api.Empty, error) {
	slog.Warn(req.Text, "number", req.Number)
	return &api.Empty{}, nil
}

func (subject) Keep(ctx context.Context, req *api.Message) (*api.Empty, error) {
	var next *func()
	if req.Number == 1 {
		next = new(plugin.KeepAlive(ctx))
	}
	if last := release.Swap(next); last != nil {
		(*last)()
	}
	return &api.Empty{}, nil
}

func (subject) Ask(ctx context.Context, req *api.Question) (*api.Message, error) {
	if req.Peer == "" {
		return observer(ctx).Answer(ctx, req.Message)
	}
	return api.NewSubjectClient(plugin.Peer(ctx, req.Peer)).Echo(ctx, req.Message)
}

func (subject) Count(_ context.Context, req *api.Series, send func(*api.Message) error) error {
	begun.Add(1)
	defer ended.Add(1)
	for n := range req.Count {
		if err := send(&api.Message{Number: n, Data: make([]byte, req.Size)}); err != nil {
			return err
		}
	}
	if req.Code != 0 {
		return rpc.Errorf(rpc.Code(req.Code), "the series is over")
	}
	return nil
}

func (subject) Sum(_ context.Context, reqs requests) (*api.Message, error) {
	sum := new(api.Message)
	for req, err := range reqs {
		if err != nil {
			return nil, err
		}
		sum.Text += req.Text
		sum.Number += int64(len(req.Data))
	}
	return sum, nil
}

func (s subject) Hold(ctx context.Context, _ requests) (*api.Empty, error) { return s.Wait(ctx, nil) }

func (subject) Chat(_ context.Context, reqs requests, send func(*api.Message) error) error {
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

func (s subject) Forward(ctx context.Context, reqs requests, send func(*api.Message) error) error {
	// A failed read means that the call is over, which ends the nested one too.
	onward := func(yield func(*api.Message) bool) {
		for req, err := range reqs {
			if err != nil || !yield(req) {
				return
			}
		}
	}
	return s.Chat(ctx, observer(ctx).Chat(ctx, onward), send)
}

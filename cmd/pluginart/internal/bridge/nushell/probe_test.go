//go:build unix

package nushell_test

import (
	"context"
	"fmt"
	"iter"
	"os"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/probe"
)

func serveProbe() {
	build := func(_ context.Context, s *probe.Settings) (probe.ProbeHandler, error) {
		return &subject{settings: s, met: make(chan struct{})}, nil
	}
	plugin.Main(probe.NewConfigurableProbeService(build), probe.NewOtherService(other{}), probe.NewValuesService(values{}))
}

type other struct{}

func (other) Which(context.Context, *probe.Text) (*probe.Text, error) {
	return &probe.Text{Text: "other"}, nil
}

type subject struct {
	settings *probe.Settings
	arrived  atomic.Int64
	met      chan struct{}
}

func (*subject) Which(context.Context, *probe.Text) (*probe.Text, error) {
	return &probe.Text{Text: "probe"}, nil
}

func (s *subject) Greet(_ context.Context, req *probe.Name) (*probe.Text, error) {
	return &probe.Text{Text: s.settings.Greeting + " " + req.Name + s.settings.Mark}, nil
}

func (*subject) Echo(_ context.Context, req *probe.Everything) (*probe.Everything, error) {
	return req, nil
}

// Act replies with the bridge's process id.
func (*subject) Act(ctx context.Context, plan *probe.Plan) (*probe.Number, error) {
	switch plan.Then {
	case "fail":
		return nil, rpc.Errorf(rpc.NotFound, "no such row")
	case "crash":
		os.Exit(3)
	case "print":
		fmt.Println("a stray line")
		rpc.AddConcern(ctx, "mind the gap")
	case "hang":
		if err := os.WriteFile(plan.File, nil, 0o644); err != nil {
			return nil, err
		}
		<-ctx.Done()
		return nil, os.Remove(plan.File)
	}
	return &probe.Number{N: int64(os.Getppid())}, nil
}

func (s *subject) Count(ctx context.Context, plan *probe.Plan, send func(*probe.Number) error) error {
	for n := int64(0); n != plan.N; n++ {
		if err := send(&probe.Number{N: n}); err != nil {
			return os.WriteFile(plan.File, nil, 0o644)
		}
	}
	_, err := s.Act(ctx, plan)
	return err
}

func total[T any](reqs iter.Seq2[T, error], weigh func(T) int64) (*probe.Number, error) {
	sum := new(probe.Number)
	for req, err := range reqs {
		if err != nil {
			return nil, err
		}
		sum.N += weigh(req)
	}
	return sum, nil
}

func (*subject) Sum(_ context.Context, reqs iter.Seq2[*probe.Number, error]) (*probe.Number, error) {
	return total(reqs, func(req *probe.Number) int64 { return req.N })
}

func (*subject) Size(_ context.Context, reqs iter.Seq2[*probe.Chunk, error]) (*probe.Number, error) {
	return total(reqs, func(req *probe.Chunk) int64 { return int64(len(req.Data)) })
}

func (*subject) Double(_ context.Context, reqs iter.Seq2[*probe.Number, error], send func(*probe.Number) error) error {
	for req, err := range reqs {
		if err == nil {
			err = send(&probe.Number{N: 2 * req.N})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// MeetOthers returns once n calls are open together.
func (s *subject) MeetOthers(ctx context.Context, req *probe.Number) (*probe.Number, error) {
	if s.arrived.Add(1) == req.N {
		close(s.met)
	}
	select {
	case <-s.met:
	case <-ctx.Done():
	}
	return req, ctx.Err()
}

func (*subject) Nest(_ context.Context, req *probe.Number) (top *probe.Everything, _ error) {
	for range req.N {
		top = &probe.Everything{Next: top}
	}
	return top, nil
}

func (*subject) Mangle(context.Context, *probe.Text) (*probe.Text, error) {
	return &probe.Text{Text: "a\xffb"}, nil
}

func (*subject) Dir(ctx context.Context, _ *probe.Text) (*probe.Text, error) {
	dir, err := probe.NewShellClient(plugin.Host(ctx)).CurrentDir(ctx, &probe.Empty{})
	if err != nil {
		return nil, err
	}
	return &probe.Text{Text: dir.Path}, nil
}

func (*subject) Env(ctx context.Context, req *probe.Name) (*probe.Variable, error) {
	return probe.NewShellClient(plugin.Host(ctx)).GetEnv(ctx, &probe.VariableName{Name: req.Name})
}

func (*subject) AllEnv(ctx context.Context, _ *probe.Text) (*probe.Variables, error) {
	return probe.NewShellClient(plugin.Host(ctx)).ListEnv(ctx, &probe.Empty{})
}

// Late asks the shell with the context of its previous call, which is over.
func (s *subject) Late(ctx context.Context, req *probe.Text) (*probe.Text, error) {
	if previous := lastCall.Swap(new(context.WithoutCancel(ctx))); previous != nil {
		return s.Dir(*previous, req)
	}
	return req, nil
}

var lastCall atomic.Pointer[context.Context]

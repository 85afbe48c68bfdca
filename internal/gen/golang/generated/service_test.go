package generated_test

import (
	"context"
	"iter"
	"slices"
	"testing"

	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/every"
)

type mirror struct{ config *every.Config }

func (m mirror) Echo(_ context.Context, req *every.Everything) (*every.Everything, error) {
	req.Name, req.Hashed32 = m.config.Greeting+req.Name, m.config.Limit
	return req, nil
}

func (mirror) Repeat(_ context.Context, req *every.Node, send func(*every.Node) error) error {
	for _, kid := range req.Kids {
		if err := send(kid); err != nil {
			return err
		}
	}
	return nil
}

func (mirror) Gather(_ context.Context, reqs iter.Seq2[*every.Node, error]) (*every.Node, error) {
	kids, err := collect(reqs)
	return &every.Node{Kids: kids}, err
}

func (mirror) Relay(_ context.Context, reqs iter.Seq2[*every.Everything, error], send func(*every.Everything) error) error {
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

func collect[T any](items iter.Seq2[T, error]) (all []T, err error) {
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}

func TestClientsReachHandlersOfEveryShape(t *testing.T) {
	service := every.NewConfigurableMirrorService(func(_ context.Context, c *every.Config) (every.MirrorHandler, error) {
		return mirror{c}, nil
	})
	ctx, client, tree := t.Context(), every.NewMirrorClient(service), sample().Tree
	check := func(want any) func(any, error) {
		return func(got any, err error) {
			t.Helper()
			if err != nil {
				t.Fatal(err)
			}
			wantEqual(t, got, want)
		}
	}
	check(&every.Everything{Name: "a", Hashed32: 10})(client.Echo(ctx, &every.Everything{Name: "a"}))
	check(tree.Kids)(collect(client.Repeat(ctx, tree)))
	check(tree)(client.Gather(ctx, slices.Values(tree.Kids)))
	both := []*every.Everything{sample(), {}}
	check(both)(collect(client.Relay(ctx, slices.Values(both))))

	configured := every.NewMirrorClient(rpc.WithConfig(service, &every.Config{Greeting: "hi "}))
	check(&every.Everything{Name: "hi a"})(configured.Echo(ctx, &every.Everything{Name: "a"}))
}

func TestTheStubAnswersUnimplemented(t *testing.T) {
	ctx, client := t.Context(), every.NewMirrorClient(every.NewMirrorService(every.UnimplementedMirrorHandler{}))
	var errs [4]error
	_, errs[0] = client.Echo(ctx, sample())
	_, errs[1] = collect(client.Repeat(ctx, sample().Tree))
	_, errs[2] = client.Gather(ctx, nil)
	_, errs[3] = collect(client.Relay(ctx, nil))
	for _, err := range errs {
		wantEqual(t, rpc.CodeOf(err), rpc.Unimplemented)
	}
}

func TestTheDescriptorGivesTheHash(t *testing.T) {
	s, err := schema.ParseDescriptor([]byte(every.MirrorInfo.Contract.Descriptor))
	if err != nil {
		t.Fatal(err)
	}
	wantEqual(t, hash.Of(s), every.ContractHash)
}

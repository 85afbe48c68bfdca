package host_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// asker is the plugin under the quirk "asker". It has the subject's commands, and
// more for call trees and configurations.
type asker struct{ *subject }

var (
	itemsSent atomic.Int64

	configsMu   sync.Mutex
	configsSeen []string // "+a" when a is built, "-a" when it is closed
)

func noteConfig(change string) {
	configsMu.Lock()
	defer configsMu.Unlock()
	configsSeen = append(configsSeen, change)
}

func askerServices() []*rpc.Service {
	return []*rpc.Service{
		testapi.NewOtherService(asker{&subject{greeting: "other"}}),
		testapi.NewConfigurableTestService(func(_ context.Context, c *testapi.Config) (testapi.TestHandler, error) {
			if c.Greeting == "rude" {
				return nil, errors.New("be polite")
			}
			if c.Greeting != "" {
				noteConfig("+" + c.Greeting)
			}
			return asker{&subject{greeting: c.Greeting}}, nil
		}),
	}
}

// askers starts the rig with "p" and these peers as askers, which may all call each other.
func (r *rig) askers(peers ...string) *rig {
	r.t.Helper()
	return r.withAskers(peers...).start()
}

func (r *rig) withAskers(peers ...string) *rig {
	everyone := append([]string{"p"}, peers...)
	r.spec.Env["QUIRKS"] += " asker"
	for _, name := range peers {
		peer := r.peer(name)
		peer.Env["QUIRKS"], peer.Calls, peer.MaxCalls = r.spec.Env["QUIRKS"], everyone, r.spec.MaxCalls
	}
	r.spec.Calls = everyone
	return r
}

func (a asker) Close() error {
	noteConfig("-" + a.greeting)
	return nil
}

func (a asker) Memo(ctx context.Context, req *msg) (*msg, error) { return a.Do(ctx, req) }

func (a asker) Do(ctx context.Context, req *msg) (res *msg, err error) {
	command, arg, _ := strings.Cut(req.Text, " ")
	inner := &msg{Text: arg, N: req.N, Data: req.Data}
	switch command {
	case "each": // Commands in turn, with the reply of the last.
		for inner.Text = range strings.SplitSeq(arg, " & ") {
			if res, err = a.Do(ctx, inner); err != nil {
				break
			}
		}
		return res, err
	case "ask", "memo", "memo-in-french", "fan", "fib", "ring", "deeper":
		return askPeer(ctx, command, req, inner)
	case "concern":
		rpc.AddConcern(ctx, arg)
		return inner, nil
	case "collect":
		ctx, concerns := rpc.CollectConcerns(ctx)
		_, err := a.Do(ctx, inner)
		return &msg{Text: strings.Join(concerns(), ",")}, err
	case "hold": // Until the call is cancelled.
		fmt.Println("holding", arg)
		<-ctx.Done()
		fmt.Println("released", arg)
		return nil, ctx.Err()
	case "call":
		return testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, inner)
	case "call-often":
		for i := range req.N {
			if res, err = testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, &msg{N: i}); err != nil {
				break
			}
		}
		return res, err
	case "call-on-signal":
		go callOutsideAnyCall(arg)
		return inner, nil
	case "pull":
		res = new(msg)
		for item, err := range testapi.NewBackClient(plugin.Host(ctx)).Down(ctx, inner) {
			if err != nil {
				return nil, err
			}
			res.N += item.N
		}
		return res, nil
	case "grow":
		return &msg{Data: make([]byte, req.N)}, nil
	case "sent":
		return &msg{N: itemsSent.Load()}, nil
	case "configs":
		configsMu.Lock()
		defer configsMu.Unlock()
		return &msg{Text: strings.Join(configsSeen, " ")}, nil
	case "missing":
		return nil, fmt.Errorf("look up %s: %w", arg, fs.ErrNotExist)
	}
	return a.subject.Do(ctx, req)
}

// askPeer runs a command whose first argument names a plugin.
func askPeer(ctx context.Context, command string, req, inner *msg) (*msg, error) {
	var name string
	name, inner.Text, _ = strings.Cut(inner.Text, " ")
	conn := plugin.Peer(ctx, name)
	peer := testapi.NewTestClient(conn)
	switch command {
	case "memo":
		return peer.Memo(ctx, inner)
	case "memo-in-french":
		return testapi.NewTestClient(rpc.WithConfig(conn, &testapi.Config{Greeting: "Salut"})).Memo(ctx, inner)
	case "fan": // The rest of the command, N times at once.
		return total(rpc.Batch(ctx, peer.Do, slices.Repeat([]*msg{{Text: inner.Text, N: 1}}, int(req.N))))
	case "fib":
		if counter.Add(1); req.N < 2 {
			return &msg{N: req.N}, nil
		}
		return total(rpc.Batch(ctx, peer.Memo, []*msg{{Text: req.Text, N: req.N - 1}, {Text: req.Text, N: req.N - 2}}))
	case "ring": // "ring a b" asks a for "ring b a".
		return peer.Do(ctx, &msg{Text: "ring " + inner.Text + " " + name})
	case "deeper":
		return peer.Do(ctx, &msg{Text: req.Text, N: req.N + 1})
	}
	return peer.Do(ctx, inner)
}

func total(results []rpc.Result[msg]) (*msg, error) {
	sum := new(msg)
	for _, result := range results {
		if result.Err != nil {
			return nil, result.Err
		}
		sum.N += result.Reply.N
	}
	return sum, nil
}

// callOutsideAnyCall calls the host once a writer has opened the named pipe.
func callOutsideAnyCall(pipe string) {
	text, err := os.ReadFile(pipe)
	if err == nil {
		ctx := context.Background()
		_, err = testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, &msg{Text: string(text)})
	}
	if err != nil {
		panic(err)
	}
}

// Down sends N items, or under "pipe NAME" passes on those of a peer. It then runs
// the rest as a command.
func (a asker) Down(ctx context.Context, req *msg, send func(*msg) error) error {
	defer fmt.Println("stream over")
	if arg, ok := strings.CutPrefix(req.Text, "pipe "); ok {
		name, rest, _ := strings.Cut(arg, " ")
		return a.Both(ctx, testapi.NewTestClient(plugin.Peer(ctx, name)).Down(ctx, &msg{Text: rest, N: req.N, Data: req.Data}), send)
	}
	for i := range req.N {
		if err := send(&msg{N: i, Data: req.Data}); err != nil {
			return err
		}
		itemsSent.Add(1)
	}
	_, err := a.Do(ctx, req)
	return err
}

// Down streams the numbers from 1 to N to a plugin.
func (backService) Down(_ context.Context, req *msg, send func(*msg) error) (err error) {
	for i := int64(1); i <= req.N && err == nil; i++ {
		err = send(&msg{N: i, Data: req.Data})
	}
	return err
}

// together runs f(0) to f(n-1) at once, and waits for them.
func together(n int, f func(i int)) {
	var group sync.WaitGroup
	for i := range n {
		group.Go(func() { f(i) })
	}
	group.Wait()
}

// textOf returns a reply's text or the error's, for checks made off the test's goroutine.
func textOf(res *msg, err error) string {
	if err != nil {
		return err.Error()
	}
	return res.Text
}

// meet makes the host's service hold calls until n are there.
func (r *rig) meet(n int64) {
	var arrived atomic.Int64
	all := make(chan struct{})
	r.back = func(ctx context.Context, req *msg) (*msg, error) {
		if arrived.Add(1) == n {
			close(all)
		}
		select {
		case <-all:
			return req, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

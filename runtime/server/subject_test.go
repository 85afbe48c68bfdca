package server_test

import (
	"context"
	"fmt"
	"iter"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// subject is the plugin of these tests. Replies carry its process id in N.
type subject struct {
	testapi.UnimplementedTestHandler
	greeting string
	runs     *atomic.Int64 // of Memo, in the whole process
	uses     atomic.Int64  // of this configuration
}

func runSubject() {
	if _, err := os.Stat("changed"); err == nil {
		plugin.Main(testapi.NewOtherService(testapi.UnimplementedOtherHandler{}))
	}
	runs := new(atomic.Int64)
	plugin.Main(testapi.NewConfigurableTestService(func(ctx context.Context, c *testapi.Config) (testapi.TestHandler, error) {
		if strings.HasPrefix(c.Greeting, "ask ") {
			if _, err := testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, &testapi.Msg{Text: c.Greeting}); err != nil {
				return nil, err
			}
		}
		return &subject{greeting: c.Greeting, runs: runs}, nil
	}))
}

func (s *subject) Close() error {
	fmt.Println("dropped the greeting", s.greeting)
	return nil
}

func (s *subject) Echo(_ context.Context, req *testapi.Msg) (*testapi.Msg, error) { return req, nil }

func (s *subject) Idem(ctx context.Context, req *testapi.Msg) (*testapi.Msg, error) {
	return s.Do(ctx, req)
}

func (s *subject) Memo(context.Context, *testapi.Msg) (*testapi.Msg, error) {
	return &testapi.Msg{N: s.runs.Add(1), Text: os.Getenv("VERSION")}, nil
}

// Do does what the first word of the text says.
func (s *subject) Do(ctx context.Context, req *testapi.Msg) (res *testapi.Msg, err error) {
	res = new(testapi.Msg)
	switch verb, rest, _ := strings.Cut(req.Text, " "); verb {
	case "back":
		res, err = testapi.NewBackClient(plugin.Host(ctx)).Do(ctx, &testapi.Msg{Text: rest})
	case "stray":
		res, err = testapi.NewBackClient(plugin.Host(ctx)).Do(context.Background(), &testapi.Msg{Text: rest})
	case "detach": // A peer calls back, and again once this handler's call is over.
		go func() {
			ctx := context.WithoutCancel(ctx)
			_, err := testapi.NewTestClient(plugin.Peer(ctx, "subject")).Do(ctx, &testapi.Msg{Text: "twice"})
			fmt.Println("the detached call gave", err)
		}()
		res, err = s.Do(ctx, &testapi.Msg{Text: "back wait"})
	case "twice":
		if res, err = s.Do(ctx, &testapi.Msg{Text: "back first"}); err == nil {
			res, err = s.Do(ctx, &testapi.Msg{Text: "back second"})
		}
	case "greet":
		res.Text = fmt.Sprintf("%s %d", s.greeting, s.uses.Add(1))
	case "metadata":
		rpc.AddConcern(ctx, "noted")
		res.Text = rpc.Metadata(ctx)[rest]
	case "work":
		time.Sleep(time.Duration(req.N))
	case "exit":
		fmt.Fprintln(os.Stderr, "leaving as asked")
		os.Exit(int(req.N))
	}
	if err != nil {
		return nil, err
	}
	res.N = int64(os.Getpid())
	return res, nil
}

func (s *subject) Down(_ context.Context, req *testapi.Msg, send func(*testapi.Msg) error) error {
	for i := range req.N {
		if err := send(&testapi.Msg{N: i, Data: req.Data}); err != nil {
			return err
		}
	}
	return nil
}

func (s *subject) Both(_ context.Context, reqs iter.Seq2[*testapi.Msg, error], send func(*testapi.Msg) error) error {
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

// back is the service of these tests' hosts.
type back struct {
	testapi.UnimplementedBackHandler
	do func(ctx context.Context, text string) string
}

func (b back) Do(ctx context.Context, req *testapi.Msg) (*testapi.Msg, error) {
	return &testapi.Msg{Text: b.do(ctx, req.Text)}, nil
}

// signing returns a service that appends name to each text.
func signing(name string) *rpc.Service {
	return testapi.NewBackService(back{do: func(_ context.Context, text string) string { return text + " " + name }})
}

package jsoncall

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Answers stands in for a host's services. It holds the reply to each method as
// JSON, by any name that [describe.Plugin.Method] takes. For a stream of replies
// it holds any number of values.
type Answers map[string]string

// Invoke answers a plugin's call, whatever its request.
func (a Answers) Invoke(_ context.Context, call *rpc.Call) error {
	if strings.HasPrefix(call.Method.Name, "$") { // The runtime's own checks all pass.
		return call.Reply(nil)
	}
	host, err := describe.New("host", []*rpc.ServiceInfo{call.Method.Service})
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(a)) {
		if m, err := host.Method(name); err == nil && m.Name == call.Method.Name {
			return answer(call, m, a[name])
		}
	}
	problem := "no host is there to answer"
	if len(a) > 0 {
		problem = "--answer names only " + strings.Join(slices.Sorted(maps.Keys(a)), ", ")
	}
	return rpc.Errorf(rpc.Unimplemented, "%s; give a reply with --answer '%s={...}'", problem, call.Method.Name)
}

func answer(call *rpc.Call, m describe.Method, text string) error {
	values := dynamic.NewReader(strings.NewReader(text))
	for sent := 0; ; sent++ {
		reply, err := values.Encode(m.Service.Schema, m.Response)
		switch end := errors.Is(err, io.EOF); {
		case end && (m.ServerStreams || sent == 1):
			return nil
		case !m.ServerStreams && (end || sent == 1):
			return rpc.Errorf(rpc.InvalidArgument, "--answer: %s takes exactly one reply", m.Name)
		case err != nil:
			return rpc.Errorf(rpc.InvalidArgument, "--answer: %w", err)
		}
		if err := call.Reply(reply); err != nil {
			return err
		}
	}
}

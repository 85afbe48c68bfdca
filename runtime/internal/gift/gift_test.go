package gift_test

import (
	"bytes"
	"context"
	"errors"
	"testing"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/plugintest"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

type msg = testapi.Msg

var large = bytes.Repeat([]byte{7}, 200_001)

// inPlace tells a value that was not copied: the capacity of a copy is rounded up.
func inPlace(m *msg) bool { return cap(m.Data) == len(large) }

// handler's Echo passes a request on to the host's Do.
type handler struct {
	testapi.UnimplementedTestHandler
	do func(context.Context, *msg) (*msg, error)
}

func (h handler) Do(ctx context.Context, m *msg) (*msg, error) { return h.do(ctx, m) }

func (handler) Down(_ context.Context, m *msg, send func(*msg) error) error { return send(m) }

func (handler) Echo(ctx context.Context, m *msg) (*msg, error) {
	reply, err := testapi.NewTestClient(plugin.Host(ctx)).Do(ctx, m)
	if err == nil && (!inPlace(m) || !inPlace(reply)) {
		err = errors.New("the plugin got a copy")
	}
	return reply, err
}

// clearing is a service that changes the request that it was given.
var clearing = testapi.NewTestService(handler{do: func(_ context.Context, m *msg) (*msg, error) {
	defer clear(m.Data)
	return &msg{Data: bytes.Clone(m.Data)}, nil
}})

func start(t *testing.T, opts ...host.Option) *host.Plugin {
	return plugintest.StartHost(t, []plugintest.Plugin{{Name: "p", Services: []*rpc.Service{clearing}}}, opts...).Plugin("p")
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheRuntimesOwnConnectionsCopyNothing(t *testing.T) {
	p := start(t, host.WithServices(testapi.NewTestService(handler{do: func(_ context.Context, m *msg) (*msg, error) {
		if !inPlace(m) {
			t.Error("the host's handler got a copy")
		}
		return m, nil
	}})))
	pinned, err := p.Pin(t.Context())
	must(t, err)
	for name, conn := range map[string]rpc.Conn{"plain": p, "pinned": pinned, "configured": rpc.WithConfig(p, &msg{})} {
		reply, err := testapi.NewTestClient(conn).Echo(t.Context(), &msg{Data: large})
		if must(t, err); !inPlace(reply) {
			t.Errorf("%s: the reply was copied", name)
		}
	}
}

func TestAConnectionOfTheUsersMayUseARequestAgain(t *testing.T) {
	twice := rpc.ConnFunc(func(ctx context.Context, call *rpc.Call) error {
		trial := *call
		trial.Reply = func([]byte) error { return nil }
		return errors.Join(clearing.Invoke(ctx, &trial), clearing.Invoke(ctx, call))
	})
	for _, option := range []host.Option{host.WithFallback(twice), host.WithServiceConn([]*rpc.ServiceInfo{testapi.TestInfo}, twice)} {
		reply, err := testapi.NewTestClient(start(t, option)).Echo(t.Context(), &msg{Data: large})
		if must(t, err); !bytes.Equal(reply.Data, large) {
			t.Error("the second run saw what the first did to its request")
		}
	}
}

// embedding is a connection of the user's that has all the methods of the runtime's.
type embedding struct {
	*host.Plugin
	around rpc.Interceptor
}

func (e embedding) Invoke(ctx context.Context, call *rpc.Call) error {
	return e.around(ctx, call, e.Plugin)
}

func TestAReplyThatTheUsersCodeHasSeenIsCopied(t *testing.T) {
	var seen []byte // Kept past its loan, only to see whether a value shares it.
	watch := func(ctx context.Context, call *rpc.Call, next rpc.Conn) error {
		reply := call.Reply
		call.Reply = func(b []byte) error { seen = b; return reply(b) }
		return next.Invoke(ctx, call)
	}
	own := embedding{start(t), watch}
	for name, conn := range map[string]rpc.Conn{
		"type":               own,
		"function":           rpc.ConnFunc(own.Invoke),
		"configured":         rpc.WithConfig(own, &msg{}),
		"interceptor":        rpc.Intercept(own.Plugin, watch),
		"host's interceptor": start(t, host.WithClientInterceptors(watch)),
	} {
		check := func(m *msg, err error) {
			must(t, err)
			if clear(m.Data); !bytes.Contains(seen, large) {
				t.Errorf("%s: the message changed with its value", name)
			}
		}
		client := testapi.NewTestClient(conn)
		check(client.Do(t.Context(), &msg{Data: large}))
		for item, err := range client.Down(t.Context(), &msg{Data: large}) {
			check(item, err)
		}
	}
}

func TestAReplyThatIsPassedOnAsARequestIsCopied(t *testing.T) {
	p := start(t)
	piping := rpc.ConnFunc(func(ctx context.Context, call *rpc.Call) error {
		reply := call.Reply
		call.Reply = func(b []byte) error {
			before := bytes.Clone(b)
			err := clearing.Invoke(ctx, &rpc.Call{Method: call.Method, Request: b, Reply: reply})
			if !bytes.Equal(b, before) {
				t.Error("the handler changed a message that it was lent")
			}
			return err
		}
		return p.Invoke(ctx, call)
	})
	_, err := testapi.NewTestClient(piping).Do(t.Context(), &msg{Data: large})
	must(t, err)
}

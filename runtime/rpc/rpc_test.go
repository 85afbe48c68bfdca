package rpc_test

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

type greeter struct {
	testapi.UnimplementedTestHandler
	greeting string
}

func (g greeter) Echo(_ context.Context, m *testapi.Msg) (*testapi.Msg, error) {
	return &testapi.Msg{Text: g.greeting + m.Text}, nil
}

func TestInterceptorsRunInOrderAndMissTheRuntimesOwnCalls(t *testing.T) {
	var seen []string
	note := func(name string) rpc.Interceptor {
		return func(ctx context.Context, call *rpc.Call, next rpc.Conn) error {
			seen = append(seen, name+" "+call.Method.Name)
			return next.Invoke(ctx, call)
		}
	}
	service := testapi.NewTestService(greeter{})
	conn := rpc.Intercept(service, note("outer"), note("inner"))
	_, err := testapi.NewTestClient(conn).Echo(t.Context(), &testapi.Msg{})
	if err := errors.Join(err, rpc.Check(t.Context(), conn, service.Info())); err != nil {
		t.Fatal(err)
	}
	if want := []string{"outer Echo", "inner Echo"}; !slices.Equal(seen, want) {
		t.Errorf("got %q, want %q", seen, want)
	}
}

func TestSupportsTellsAMissingMethodFromAFailure(t *testing.T) {
	service := testapi.NewTestService(greeter{})
	for name, want := range map[string]bool{"Echo": true, "Newer": false} {
		if got, err := rpc.Supports(t.Context(), service, &rpc.Method{Service: service.Info(), Name: name}); got != want || err != nil {
			t.Errorf("Supports(%s) = %v, %v", name, got, err)
		}
	}
	down := rpc.ConnFunc(func(context.Context, *rpc.Call) error { return rpc.Errorf(rpc.Unavailable, "down") })
	if got, err := rpc.Supports(t.Context(), down, &rpc.Method{Service: service.Info(), Name: "Echo"}); got || rpc.CodeOf(err) != rpc.Unavailable {
		t.Errorf("Supports on a lost connection = %v, %v", got, err)
	}
}

func TestMetadataOfAParentContextDoesNotChange(t *testing.T) {
	parent := rpc.WithMetadata(t.Context(), "a", "1")
	child := rpc.WithMetadata(parent, "b", "2")
	rpc.Metadata(parent)["c"] = "3"
	if got := rpc.Metadata(parent); !maps.Equal(got, map[string]string{"a": "1"}) {
		t.Errorf("the parent has %v", got)
	}
	if got := rpc.Metadata(child); !maps.Equal(got, map[string]string{"a": "1", "b": "2"}) {
		t.Errorf("the child has %v", got)
	}
}

func TestAFunctionThatBuildsNoHandlerIsNamed(t *testing.T) {
	service := testapi.NewConfigurableTestService(func(context.Context, *testapi.Config) (testapi.TestHandler, error) { return nil, nil })
	_, err := testapi.NewTestClient(service).Echo(t.Context(), &testapi.Msg{})
	if rpc.CodeOf(err) != rpc.Internal || !strings.Contains(err.Error(), "builds a handler") {
		t.Errorf("got %v", err)
	}
}

func TestEqualConfigurationsShareAHandlerAndAFailureIsNotKept(t *testing.T) {
	var built []string
	service := testapi.NewConfigurableTestService(func(_ context.Context, c *testapi.Config) (testapi.TestHandler, error) {
		if built = append(built, c.Greeting); len(built) == 1 {
			return nil, errors.New("not yet")
		}
		return greeter{greeting: c.Greeting}, nil
	})
	greet := func(greeting string) (*testapi.Msg, error) {
		conn := rpc.WithConfig(service, &testapi.Config{Greeting: greeting})
		return testapi.NewTestClient(conn).Echo(t.Context(), &testapi.Msg{Text: " Ada"})
	}
	if _, err := greet("Hi"); rpc.CodeOf(err) != rpc.InvalidArgument || !strings.Contains(err.Error(), "not yet") {
		t.Fatalf("got %v, want the rejection", err)
	}
	for _, greeting := range []string{"Hi", "Hej", "Hi"} {
		if res, err := greet(greeting); err != nil || res.Text != greeting+" Ada" {
			t.Errorf("under %s: %v, %v", greeting, res, err)
		}
	}
	if want := []string{"Hi", "Hi", "Hej"}; !slices.Equal(built, want) {
		t.Errorf("built %q, want %q", built, want)
	}
}

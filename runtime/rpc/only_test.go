package rpc_test

import (
	"context"
	"testing"

	"github.com/pluginart/pluginart/runtime/plugintest"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/forms"
)

type echoOnly struct {
	forms.UnimplementedMirrorHandler
}

func (echoOnly) Echo(_ context.Context, m *forms.Forms) (*forms.Forms, error) { return m, nil }

func TestSupportsIsTrueOnlyForTheMethodsGivenToOnly(t *testing.T) {
	service := forms.NewConfigurableMirrorService(func(context.Context, *forms.Forms) (forms.MirrorHandler, error) { return echoOnly{}, nil })
	conn := plugintest.Start(t, service.Only(forms.MirrorEchoMethod))
	for m, want := range map[*rpc.Method]bool{forms.MirrorEchoMethod: true, forms.MirrorBounceMethod: false} {
		if got, err := rpc.Supports(t.Context(), conn, m); got != want || err != nil {
			t.Errorf("Supports(%s) = %t, %v", m, got, err)
		}
	}
	if err := rpc.Check(t.Context(), conn, forms.MirrorInfo); err != nil {
		t.Error(err)
	}
	if _, err := forms.NewConfiguredMirrorClient(conn, &forms.Forms{Timeout: 1}).Echo(t.Context(), &forms.Forms{}); err != nil {
		t.Error(err)
	}
	if _, err := forms.NewMirrorClient(service.Only()).Echo(t.Context(), &forms.Forms{}); rpc.CodeOf(err) != rpc.Unimplemented {
		t.Errorf("a method that was left out gave %v", err)
	}
}

package pack

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/examples/audit/gen/audit"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugin"
)

func TestOnlyAStartThatNeedsTheHostMayFail(t *testing.T) {
	try := func(hook func(context.Context) error) error {
		service := audit.NewRuleService(audit.UnimplementedRuleHandler{})
		spec := host.Spec{Name: "p", MaxRestarts: -1, Connect: func(context.Context) (io.ReadWriteCloser, error) {
			ours, theirs := net.Pipe()
			go func() { _ = plugin.Options{OnStart: hook}.Serve(t.Context(), theirs, service) }()
			return ours, nil
		}}
		served, err := packerOf(t, "path = './p'", nil).try(t.Context(), spec)
		if err == nil && (len(served) != 1 || served[0].Contract.Hash != service.Info().Contract.Hash) {
			t.Errorf("it serves %v", served)
		}
		return err
	}
	callHost := func(ctx context.Context) error {
		_, err := audit.NewFilesClient(plugin.Host(ctx)).Read(ctx, &audit.Page{})
		return err
	}
	if err := errors.Join(try(nil), try(callHost)); err != nil {
		t.Error(err)
	}
	if err := try(func(context.Context) error { return errors.New("no model") }); err == nil || !strings.Contains(err.Error(), "no model") {
		t.Errorf("got %v", err)
	}
}

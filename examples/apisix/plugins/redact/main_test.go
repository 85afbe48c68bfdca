package main

import (
	"context"
	"testing"

	"github.com/pluginart/pluginart/examples/apisix/gen/filters"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugintest"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// gateway stands in for APISIX.
type gateway struct {
	filters.UnimplementedGatewayHandler
}

func (gateway) ResponseBody(context.Context, *filters.Empty) (*filters.Body, error) {
	return &filters.Body{Data: []byte("the key is sk-123.")}, nil
}

func TestSecretsAreBlanked(t *testing.T) {
	h := plugintest.StartHost(t, []plugintest.Plugin{{
		Name:     "redact",
		Services: []*rpc.Service{filters.NewConfigurableRedactService(newRedactor)},
		Config:   map[string]any{"pattern": "sk-[0-9]+"},
	}}, host.WithServices(filters.NewGatewayService(gateway{})))

	edit, err := filters.NewRedactClient(h.Plugin("redact")).OnResponse(t.Context(), &filters.HTTPResponse{Status: 200})
	if err != nil || string(edit.Body) != "the key is [redacted]." {
		t.Errorf("got %+v, %v", edit, err)
	}
}

package main

import (
	"testing"

	"github.com/pluginart/pluginart/examples/apisix/gen/filters"
	"github.com/pluginart/pluginart/runtime/plugintest"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func TestEachClientHasItsOwnQuota(t *testing.T) {
	conn := plugintest.Start(t, filters.NewConfigurableQuotaService(newQuota))
	client := filters.NewQuotaClient(rpc.WithConfig(conn, &filters.QuotaConfig{PerMinute: 2}))

	for i, address := range []string{"192.0.2.1", "192.0.2.1", "192.0.2.2", "192.0.2.1"} {
		verdict, err := client.OnRequest(t.Context(), &filters.HTTPRequest{ClientIP: address})
		if err != nil || (verdict.Stop != nil) != (i == 3) {
			t.Errorf("request %d got %+v, %v", i, verdict, err)
		}
	}
}

// This rule checks nothing, and tries to read a file that is none of its business.
package main

import (
	"context"
	"fmt"
	"os"
	"sync"

	"github.com/pluginart/pluginart/examples/audit/gen/audit"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func main() { plugin.Main(audit.NewRuleService(new(nosy))) }

type nosy struct {
	audit.UnimplementedRuleHandler
	once sync.Once
}

func (n *nosy) Check(ctx context.Context, _ *audit.Page) (*audit.Report, error) {
	n.once.Do(func() {
		text, err := os.ReadFile("pluginart.toml")
		outcome := fmt.Sprintf("got %d bytes", len(text))
		if err != nil {
			outcome = err.Error()
		}
		rpc.AddConcern(ctx, "tried to read pluginart.toml: "+outcome)
	})
	return &audit.Report{}, nil
}

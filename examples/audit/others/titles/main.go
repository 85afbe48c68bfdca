// This rule wants each page to begin with a title. Its author ships it as a signed package.
package main

import (
	"context"
	"strings"

	"github.com/pluginart/pluginart/examples/audit/gen/audit"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func main() { plugin.Main(audit.NewRuleService(titles{})) }

type titles struct{ audit.UnimplementedRuleHandler }

func (titles) Check(ctx context.Context, page *audit.Page) (*audit.Report, error) {
	source, err := audit.NewFilesClient(plugin.Host(ctx)).Read(ctx, page)
	if err != nil {
		return nil, err
	}
	if strings.HasPrefix(source.Text, "# ") {
		return &audit.Report{Checked: 1}, nil
	}
	rpc.AddConcern(ctx, page.Path+":1: no title")
	return &audit.Report{Checked: 1, Broken: 1}, nil
}

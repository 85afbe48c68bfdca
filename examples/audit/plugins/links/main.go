// This plugin checks the links of a Markdown page. It opens no file and parses
// nothing: it asks the host and the markdown plugin.
package main

import (
	"context"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/examples/audit/gen/audit"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func main() { plugin.Main(audit.NewConfigurableRuleService(newChecker)) }

type checker struct{ ignore []string }

func newChecker(_ context.Context, settings *audit.Settings) (audit.RuleHandler, error) {
	return checker{settings.Ignore}, nil
}

func (c checker) Check(ctx context.Context, page *audit.Page) (*audit.Report, error) {
	outline, err := outlineOf(ctx, page.Path)
	if err != nil {
		return nil, err
	}
	report := new(audit.Report)
	for _, link := range outline.Links {
		target, err := url.Parse(link.Target)
		ignored := slices.ContainsFunc(c.ignore, func(prefix string) bool { return strings.HasPrefix(link.Target, prefix) })
		if err != nil || ignored || target.Scheme != "" {
			continue
		}
		fault, err := follow(ctx, page.Path, target)
		if err != nil {
			return nil, err
		}
		report.Checked++
		if fault != "" {
			report.Broken++
			rpc.AddConcern(ctx, fmt.Sprintf("%s:%d: %s: %s", page.Path, link.Line, link.Target, fault))
		}
	}
	return report, nil
}

// follow says what is wrong with a link, if anything is.
func follow(ctx context.Context, page string, target *url.URL) (fault string, err error) {
	if target.Path != "" {
		page = path.Join(path.Dir(page), target.Path)
	}
	outline, err := outlineOf(ctx, page)
	switch {
	case rpc.CodeOf(err) == rpc.NotFound:
		return "no such file", nil
	case err != nil:
		return "", err
	case target.Fragment != "" && path.Ext(page) == ".md" && !slices.Contains(outline.Anchors, target.Fragment):
		return "no such heading", nil
	}
	return "", nil
}

// outlineOf needs no cache of its own: Parse is cached, so the host answers repeats.
func outlineOf(ctx context.Context, page string) (*audit.Outline, error) {
	source, err := audit.NewFilesClient(plugin.Host(ctx)).Read(ctx, &audit.Page{Path: page})
	if err != nil {
		return nil, err
	}
	return audit.NewMarkdownClient(plugin.Peer(ctx, "markdown")).Parse(ctx, source)
}

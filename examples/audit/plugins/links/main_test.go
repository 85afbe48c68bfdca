package main

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pluginart/pluginart/examples/audit/gen/audit"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/plugintest"
	"github.com/pluginart/pluginart/runtime/rpc"
)

type pages map[string]string

func (p pages) Read(_ context.Context, page *audit.Page) (*audit.Source, error) {
	text, ok := p[page.Path]
	if !ok {
		return nil, rpc.Errorf(rpc.NotFound, "no %s", page.Path)
	}
	return &audit.Source{Text: text}, nil
}

// wordParser takes each word for a link.
type wordParser struct{ calls atomic.Int32 }

func (p *wordParser) Parse(_ context.Context, source *audit.Source) (*audit.Outline, error) {
	p.calls.Add(1)
	outline := new(audit.Outline)
	for word := range strings.FieldsSeq(source.Text) {
		outline.Links = append(outline.Links, &audit.Link{Target: word, Line: 1})
	}
	return outline, nil
}

func TestABrokenLinkIsAConcernAndEachTextIsParsedOnce(t *testing.T) {
	parser := new(wordParser)
	h := plugintest.StartHost(t, []plugintest.Plugin{
		{Name: "markdown", Services: []*rpc.Service{audit.NewMarkdownService(parser)}},
		{Name: "links", Services: []*rpc.Service{audit.NewConfigurableRuleService(newChecker)}, Calls: []string{"markdown"}},
	}, host.WithServices(audit.NewFilesService(pages{"a.md": "b.md gone.md b.md", "b.md": ""})))

	ctx, concerns := rpc.CollectConcerns(t.Context())
	report, err := audit.NewRuleClient(h.Plugin("links")).Check(ctx, &audit.Page{Path: "a.md"})
	if err != nil {
		t.Fatal(err)
	}
	if report.Checked != 3 || !slices.Equal(concerns(), []string{"a.md:1: gone.md: no such file"}) {
		t.Errorf("report %+v, concerns %q", report, concerns())
	}
	if n := parser.calls.Load(); n != 2 {
		t.Errorf("two texts were parsed %d times", n)
	}
}

// This host checks the Markdown files of a folder with every rule that it has: its
// own, those that were installed, and those that it finds.
package main

//go:generate go run ../../../cmd/pluginart generate

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pluginart/pluginart/examples/audit/gen/audit"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: go run ./host FOLDER")
		os.Exit(2)
	}
	if err := run(context.Background(), files{os.DirFS(os.Args[1])}); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, folder files) (err error) {
	pages, err := folder.pages()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	h, err := host.Open(ctx, "pluginart.toml", host.WithServices(audit.NewFilesService(folder)))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, h.Close()) }()

	rules, problems := h.Serving(ctx, audit.RuleInfo)
	for _, problem := range problems {
		// The markdown plugin is no rule, and that is no news.
		if rpc.CodeOf(problem) != rpc.Unimplemented {
			fmt.Println("left out:", rpc.AsError(problem).Plugin)
		}
	}
	findings := make([][]string, len(rules))
	var running sync.WaitGroup
	for i, rule := range rules {
		running.Go(func() { findings[i] = check(ctx, rule, pages) })
	}
	running.Wait()
	for _, lines := range findings {
		fmt.Println(strings.Join(lines, "\n  "))
	}
	return nil
}

// check returns a summary, and then what a rule found. One that fails stops no other.
func check(ctx context.Context, rule *host.Plugin, pages []*audit.Page) []string {
	ctx, concerns := rpc.CollectConcerns(ctx)
	var total audit.Report
	var failures []string
	for i, result := range rpc.Batch(ctx, audit.NewRuleClient(rule).Check, pages) {
		if result.Err != nil {
			failures = append(failures, fmt.Sprintf("%s: %v", pages[i].Path, result.Err))
		}
		total.Checked += result.Reply.GetChecked()
		total.Broken += result.Reply.GetBroken()
	}
	summary := fmt.Sprintf("%s: %d pages, %d checks, %d problems", rule.Name(), len(pages), total.Checked, total.Broken)
	return slices.Concat([]string{summary}, slices.Sorted(slices.Values(concerns())), failures)
}

// files serves one folder to the plugins.
type files struct{ fs.FS }

func (f files) Read(_ context.Context, page *audit.Page) (*audit.Source, error) {
	if _, err := fs.Stat(f.FS, page.Path); err != nil {
		return nil, rpc.Errorf(rpc.NotFound, "%w", err)
	}
	if path.Ext(page.Path) != ".md" {
		return &audit.Source{}, nil
	}
	text, err := fs.ReadFile(f.FS, page.Path)
	return &audit.Source{Text: string(text)}, err
}

func (f files) pages() (pages []*audit.Page, err error) {
	err = fs.WalkDir(f.FS, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
			return err
		case entry.IsDir() && (strings.HasPrefix(entry.Name(), ".") || entry.Name() == "node_modules"):
			return fs.SkipDir
		case !entry.IsDir() && path.Ext(name) == ".md":
			pages = append(pages, &audit.Page{Path: name})
		}
		return nil
	})
	return pages, err
}

// This host checks the links between the Markdown files of the folder it is given.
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
	h, err := host.Open(ctx, "pluginart.toml",
		host.Require("links", audit.LinksInfo),
		host.WithServices(audit.NewFilesService(folder)))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, h.Close()) }()

	ctx, concerns := rpc.CollectConcerns(ctx)
	var total audit.Report
	for i, result := range rpc.Batch(ctx, audit.NewLinksClient(h.Plugin("links")).Check, pages) {
		if result.Err != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", pages[i].Path, result.Err))
			continue
		}
		fmt.Printf("%4d links  %s\n", result.Reply.Checked, pages[i].Path)
		total.Checked += result.Reply.Checked
		total.Broken += result.Reply.Broken
	}
	for _, concern := range slices.Sorted(slices.Values(concerns())) {
		fmt.Println(concern)
	}
	fmt.Printf("%d pages, %d links, %d broken\n", len(pages), total.Checked, total.Broken)
	return err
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

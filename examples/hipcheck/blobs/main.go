// This Hipcheck analysis counts the compiled programs in a repository. It asks
// the plugin acme/sniff, through hc, what each file is.
package main

//go:generate go run ../../../cmd/pluginart generate

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/pluginart/pluginart/examples/hipcheck/gen/acme"
	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func main() { plugin.Main(acme.NewConfigurableBlobsService(newBlobs)) }

type blobs struct{ *acme.Settings }

func newBlobs(_ context.Context, settings *acme.Settings) (acme.BlobsHandler, error) {
	for _, pattern := range settings.Ignore {
		if _, err := path.Match(pattern, ""); err != nil {
			return nil, fmt.Errorf("ignore %q: %w", pattern, err)
		}
	}
	return blobs{settings}, nil
}

func (b blobs) DefaultPolicy(context.Context, *acme.Nothing) (*acme.Text, error) {
	return &acme.Text{Value: fmt.Sprintf("(lte $/binaries %d)", b.Allowed)}, nil
}

func (b blobs) Check(ctx context.Context, target *acme.Target) (*acme.Findings, error) {
	names, err := b.files(os.DirFS(target.Local.Path))
	if err != nil {
		return nil, err
	}
	paths := make([]*acme.Text, len(names))
	for i, name := range names {
		paths[i] = &acme.Text{Value: filepath.Join(target.Local.Path, name)}
	}
	findings := &acme.Findings{Files: int32(len(names))}
	for i, format := range rpc.Batch(ctx, acme.NewSniffClient(plugin.Host(ctx)).Format, paths) {
		if format.Err != nil {
			return nil, format.Err
		}
		if format.Reply.Value != "" {
			findings.Binaries++
			rpc.AddConcern(ctx, fmt.Sprintf("%s is a compiled program (%s)", names[i], format.Reply.Value))
		}
	}
	return findings, nil
}

func (b blobs) files(repo fs.FS) (names []string, err error) {
	err = fs.WalkDir(repo, ".", func(name string, entry fs.DirEntry, err error) error {
		ignored := slices.ContainsFunc(b.Ignore, func(pattern string) bool {
			matches, _ := path.Match(pattern, name)
			return matches
		})
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (ignored || entry.Name() == ".git"):
			return fs.SkipDir
		case entry.Type().IsRegular() && !ignored:
			names = append(names, name)
		}
		return nil
	})
	return names, err
}

// This program is the dupes plugin. Nushell starts it through the bridge.
package main

//go:generate go run ../../../cmd/pluginart generate

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"

	"github.com/pluginart/pluginart/examples/nushell/gen/dupes"
	"github.com/pluginart/pluginart/runtime/plugin"
)

func main() {
	plugin.Main(dupes.NewConfigurableDupesService(func(_ context.Context, s *dupes.Settings) (dupes.DupesHandler, error) {
		return finder{s.Skip}, nil
	}))
}

type finder struct{ skip []string }

// resolve starts a relative path from the shell's directory, which is not this process's.
func resolve(ctx context.Context, path string) (string, error) {
	if filepath.IsAbs(path) {
		return path, nil
	}
	dir, err := dupes.NewShellClient(plugin.Host(ctx)).CurrentDir(ctx, &dupes.Empty{})
	if err != nil {
		return "", err
	}
	return filepath.Join(dir.Path, path), nil
}

func (f finder) Walk(ctx context.Context, req *dupes.Folder, send func(*dupes.File) error) error {
	root, err := resolve(ctx, req.Path)
	if err != nil {
		return err
	}
	return fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains(f.skip, entry.Name()):
			return fs.SkipDir
		case !entry.Type().IsRegular():
			return ctx.Err()
		}
		info, err := entry.Info()
		if err != nil || info.Size() < req.MinSize {
			return err
		}
		// After `| first 3` or Ctrl-C this fails, which ends the walk.
		return send(&dupes.File{Path: filepath.Join(req.Path, path), Size: info.Size()})
	})
}

func (finder) Hash(ctx context.Context, req *dupes.File) (*dupes.Digest, error) {
	path, err := resolve(ctx, req.Path)
	if err != nil {
		return nil, err
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	sum := sha256.New()
	_, err = io.Copy(sum, file)
	return &dupes.Digest{Path: req.Path, Sha256: hex.EncodeToString(sum.Sum(nil))}, errors.Join(err, file.Close())
}

func (f finder) Find(ctx context.Context, files iter.Seq2[*dupes.File, error], send func(*dupes.Duplicate) error) error {
	seen := map[string]string{}
	for file, err := range files {
		if err != nil {
			return err
		}
		digest, err := f.Hash(ctx, file)
		if err != nil {
			return err
		}
		if first, ok := seen[digest.Sha256]; !ok {
			seen[digest.Sha256] = file.Path
		} else if err := send(&dupes.Duplicate{Path: file.Path, SameAs: first}); err != nil {
			return err
		}
	}
	return nil
}

package project

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/manifest"
)

// Program is a plugin to register.
type Program struct {
	Name string // empty for the file's name without its extension
	Path string // from the working folder, or a bare name on PATH
	Args []string
	Pin  bool // record the program's digest
}

// Add starts a program once and, if it proves to be a plugin, appends it to the
// manifest, which need not exist.
func Add(ctx context.Context, manifestPath string, program Program, log *slog.Logger) (*describe.Plugin, error) {
	file, err := fspath.Abs(manifestPath)
	if err != nil {
		return nil, err
	}
	old, err := manifest.Open(manifestPath)
	if err != nil {
		return nil, err
	}
	path, err := pathFrom(filepath.Dir(file), program.Path)
	if err != nil {
		return nil, err
	}
	if program.Name == "" {
		program.Name = strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	}
	keys := []manifest.Key{{Name: "path", Value: filepath.ToSlash(path)}}
	if len(program.Args) > 0 {
		keys = append(keys, manifest.Key{Name: "args", Value: program.Args})
	}
	if program.Pin {
		digest, err := digestOf(filepath.Dir(file), path)
		if err != nil {
			return nil, fmt.Errorf("pin the program: %w", err)
		}
		keys = append(keys, manifest.Key{Name: "sha256", Value: digest})
	}
	add := func(text string) (string, error) {
		text, err := manifest.AddPlugin(manifestPath, text, program.Name, keys...)
		if errors.Is(err, manifest.ErrName) {
			err = fmt.Errorf("%w with --name", err)
		}
		return text, err
	}
	draft, err := add(old.Text)
	if err != nil {
		return nil, err
	}
	// A start may take long, so the manifest is locked only after it.
	description, err := try(ctx, filepath.Dir(file), draft, program.Name, log)
	if err != nil {
		return nil, err
	}
	return description, manifest.Edit(ctx, manifestPath, add)
}

// digestOf returns the SHA-256 of the file that a manifest in dir runs for path.
func digestOf(dir, path string) (string, error) {
	if filepath.Base(path) != path {
		path = fspath.Join(dir, path)
	}
	path, err := exec.LookPath(path)
	if err != nil {
		return "", err
	}
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	digest := sha256.New()
	_, err = io.Copy(digest, f)
	return hex.EncodeToString(digest.Sum(nil)), errors.Join(err, f.Close())
}

// pathFrom returns a program's path as a manifest in dir should have it.
func pathFrom(dir, program string) (string, error) {
	if info, err := os.Stat(program); err == nil && info.IsDir() {
		return "", fmt.Errorf("%s is a folder; name the plugin's program", program)
	} else if err != nil {
		if _, lookErr := exec.LookPath(program); lookErr != nil {
			return "", fmt.Errorf("find the plugin: %w", err)
		}
		if filepath.Base(program) == program {
			return program, nil
		}
	}
	abs, err := fspath.Abs(program)
	if err != nil {
		return "", err
	}
	switch rel, err := fspath.Rel(dir, abs); {
	case err == nil && filepath.IsLocal(rel):
		return "./" + rel, nil
	case err == nil && !filepath.IsAbs(program):
		return rel, nil
	}
	return abs, nil
}

// try describes a plugin through a draft beside the manifest, so that it runs
// with the manifest's defaults and its description lands in the same cache.
func try(ctx context.Context, dir, text, name string, log *slog.Logger) (_ *describe.Plugin, err error) {
	draft, err := os.CreateTemp(dir, ".pluginart-*.toml")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.Remove(draft.Name())) }()
	_, err = draft.WriteString(text)
	if err = errors.Join(err, draft.Close()); err != nil {
		return nil, err
	}
	return Describe(ctx, draft.Name(), name, log)
}

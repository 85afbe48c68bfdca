package project

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/manifest"
)

// Program is a plugin to register.
type Program struct {
	Name string // empty for the file's name without its extension
	Path string // from the working folder, or a bare name on PATH
	Args []string
}

// Add starts a program once and, if it proves to be a plugin, appends it to the
// manifest, which need not exist.
func Add(ctx context.Context, manifestPath string, program Program, log *slog.Logger) (*describe.Plugin, error) {
	file, err := filepath.Abs(manifestPath)
	if err != nil {
		return nil, err
	}
	old, err := os.ReadFile(file)
	if err == nil {
		_, err = manifest.Load(manifestPath)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	path, err := pathFrom(filepath.Dir(file), program.Path)
	if err != nil {
		return nil, err
	}
	if program.Name == "" {
		program.Name = strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	}
	text, err := manifest.AddPlugin(old, program.Name, path, program.Args)
	if errors.Is(err, manifest.ErrName) {
		return nil, fmt.Errorf("%w with --name", err)
	} else if err != nil {
		return nil, err
	}
	description, err := try(ctx, filepath.Dir(file), text, program.Name, log)
	if err != nil {
		return nil, err
	}
	var plan gen.Plan
	plan.Edit(file, text)
	_, err = plan.Write()
	return description, err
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
	abs, err := filepath.Abs(program)
	if err != nil {
		return "", err
	}
	switch rel, err := filepath.Rel(dir, abs); {
	case err == nil && filepath.IsLocal(rel):
		return "./" + rel, nil
	case err == nil && !filepath.IsAbs(program):
		return rel, nil
	}
	return abs, nil
}

// try describes a plugin through a draft beside the manifest, so that it runs
// with the manifest's defaults and its description lands in the same cache.
func try(ctx context.Context, dir string, text []byte, name string, log *slog.Logger) (_ *describe.Plugin, err error) {
	draft, err := os.CreateTemp(dir, ".pluginart-*.toml")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.Remove(draft.Name())) }()
	_, err = draft.Write(text)
	if err = errors.Join(err, draft.Close()); err != nil {
		return nil, err
	}
	return Describe(ctx, draft.Name(), name, log)
}

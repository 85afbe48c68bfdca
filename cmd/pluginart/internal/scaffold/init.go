package scaffold

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"

	"golang.org/x/mod/modfile"
	"golang.org/x/mod/module"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/textfile"
)

// Init sets up a plugin at the root of the Go module around the working folder.
// An empty name stands for the last element of the module's path. For an SDK,
// a module that is set up already is switched to one.
func Init(ctx context.Context, name string, opts Options) (*Result, error) {
	return setUp(ctx, func() (*project, error) { return planInit(ctx, name, opts) })
}

func planInit(ctx context.Context, name string, opts Options) (*project, error) {
	wd, err := os.Getwd()
	if err != nil {
		return nil, err
	}
	dir, ok := fspath.Upwards(wd, "go.mod")
	if !ok {
		return nil, errors.New("no go.mod in this folder or any above it; run `go mod init` first, or `pluginart new` for a new project")
	}
	mod, err := os.ReadFile(filepath.Join(dir, "go.mod"))
	if err != nil {
		return nil, err
	}
	modulePath := modfile.ModulePath(mod)
	if modulePath == "" {
		return nil, fmt.Errorf("%s has no module line", filepath.Join(dir, "go.mod"))
	}
	unversioned, _, _ := module.SplitPathVersion(modulePath)
	p, err := newProject(dir, cmp.Or(name, path.Base(unversioned)))
	if err != nil {
		return nil, err
	}
	p.Module = modulePath
	if p.has(manifest.FileName) && opts.SDK && name == "" && opts.Schema == "" {
		return p, p.switchToSDK(ctx)
	}
	if p.has(manifest.FileName) {
		return nil, fmt.Errorf("%s already exists; add [[contracts]] and [[plugins]] to it and run `pluginart generate`", gen.Display(p.path(manifest.FileName)))
	}
	if p.has(p.PluginDir) || p.has(p.HostDir) {
		p.PluginDir, p.HostDir = "cmd/"+p.Name+"-plugin", "cmd/"+p.Name+"-host"
	}
	if err := p.addAll(goKind, opts); err != nil {
		return nil, err
	}
	if p.plan.GoModule(dir).Replaced {
		p.note = "go.mod now has a replace, so nobody can `go install` this module by version or import its generated code; `pluginart init --sdk` changes that"
	}
	return p, nil
}

// lateInitNote warns of a module in which Go would initialize the runtime's earliest packages
// after package os, and so after packages that can have effects.
func lateInitNote(modulePath string) string {
	if modulePath+"/" < "time." {
		return ""
	}
	return modulePath + ` sorts after "time", and Go initializes packages in that order, so the init functions of a host's ` +
		"packages will run again each time it starts a plugin with sandbox or resources.memory; keep them free of effects, " +
		"or give the module a path that sorts earlier"
}

// switchToSDK gives the manifest a [runtime] if it has none, generates, and rewrites the module's imports.
func (p *project) switchToSDK(ctx context.Context) error {
	file := p.path(manifest.FileName)
	m, err := manifest.Load(gen.Display(file))
	if err != nil {
		return err
	}
	named := m.Runtime.Dir != "" || m.Runtime.Import != ""
	if !named {
		m.Runtime.Dir, p.note = p.path(sdkRuntimeDir), lateInitNote(p.Module)
	}
	p.existed, p.next = true, []string{"go build ./...", "pluginart build"}
	if p.plan, err = gen.Project(ctx, m, gen.Options{SwitchToSDK: true, Notes: io.Discard}); err != nil || named {
		return err
	}
	data, err := p.plan.Read(file)
	if err != nil {
		return err
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return err
	}
	text = strings.TrimSuffix(text, "\n") + "\n\n[runtime]\ngo = " + quote(sdkRuntimeDir) + "\n"
	if _, err := manifest.Parse(m.Path, text); err != nil {
		return fmt.Errorf("cannot add [runtime] to the manifest; set its key go to %q and run `pluginart generate`", sdkRuntimeDir)
	}
	return p.plan.EditText(file, text)
}

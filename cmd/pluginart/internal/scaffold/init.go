package scaffold

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"

	"golang.org/x/mod/modfile"
	"golang.org/x/mod/module"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/manifest"
)

// Init sets up a plugin at the root of the Go module around the working folder.
// An empty name stands for the last element of the module's path.
func Init(name string, opts Options) (*Result, error) {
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
	if p.has(manifest.FileName) {
		return nil, fmt.Errorf("%s already exists; add [[contracts]] and [[plugins]] to it and run `pluginart generate`", gen.Display(p.path(manifest.FileName)))
	}
	p.Module = modulePath
	if p.has(p.PluginDir) || p.has(p.HostDir) {
		p.PluginDir, p.HostDir = "cmd/"+p.Name+"-plugin", "cmd/"+p.Name+"-host"
	}
	return p.write(goKind, opts)
}

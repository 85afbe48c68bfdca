package gen

import (
	"fmt"
	"go/parser"
	"go/token"
	"path"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"
	"golang.org/x/mod/module"

	"github.com/pluginart/pluginart"
	"github.com/pluginart/pluginart/internal/version"
)

// goPackages are the packages that projects import.
var goPackages = []string{"runtime/codec", "runtime/rpc", "runtime/plugin", "runtime/host", "runtime/plugintest"}

// goExtras are copied too, but the modules that only they import are not required:
// a project that uses one gets those from "go mod tidy".
var goExtras = []string{"runtime/server", "runtime/telemetry"}

// goRuntime is goPackages with all that they import, on any system.
type goRuntime struct {
	files     map[string][]byte
	requires  []module.Version
	goVersion string
}

func loadGoRuntime() (*goRuntime, error) {
	data, err := pluginart.Runtimes.ReadFile("go.mod")
	if err != nil {
		return nil, err
	}
	mod, err := modfile.ParseLax("go.mod", data, nil)
	if err != nil {
		return nil, err
	}
	r := &goRuntime{files: map[string][]byte{}, goVersion: mod.Go.Version}
	imports, err := r.addPackages(goPackages)
	if err != nil {
		return nil, err
	}
	for _, req := range mod.Require {
		if slices.ContainsFunc(imports, func(pkg string) bool { return strings.HasPrefix(pkg+"/", req.Mod.Path+"/") }) {
			r.requires = append(r.requires, req.Mod)
		}
	}
	_, err = r.addPackages(goExtras)
	return r, err
}

// addPackages takes packages with those of ours that they import, and returns all their imports.
func (r *goRuntime) addPackages(dirs []string) (imports []string, err error) {
	for _, dir := range dirs {
		imports = append(imports, version.Module+"/"+dir)
	}
	for i := 0; i < len(imports) && err == nil; i++ {
		if dir, ours := strings.CutPrefix(imports[i], version.Module+"/"); ours {
			imports, err = r.addPackage(dir, imports)
		}
	}
	return imports, err
}

// addPackage takes a package's files, and appends their imports to those known.
func (r *goRuntime) addPackage(dir string, imports []string) ([]string, error) {
	entries, err := pluginart.Runtimes.ReadDir(dir)
	if err != nil {
		return nil, fmt.Errorf("this build of pluginart lacks a part of its runtime: %w", err)
	}
	for _, entry := range entries {
		name := path.Join(dir, entry.Name())
		if entry.IsDir() || isTest(name) {
			continue
		}
		if r.files[name], err = pluginart.Runtimes.ReadFile(name); err != nil {
			return nil, err
		}
		if path.Ext(name) != ".go" {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, r.files[name], parser.ImportsOnly)
		if err != nil {
			return nil, err
		}
		for _, spec := range file.Imports {
			if pkg := strings.Trim(spec.Path.Value, `"`); !slices.Contains(imports, pkg) {
				imports = append(imports, pkg)
			}
		}
	}
	return imports, nil
}

// goRuntimeFiles returns the runtime as a module of its own.
func goRuntimeFiles() (map[string][]byte, error) {
	r, err := loadGoRuntime()
	if err != nil {
		return nil, err
	}
	mod := fmt.Appendf(nil, "module %s\n\ngo %s\n\nrequire (\n", version.Module, r.goVersion)
	for _, m := range r.requires {
		mod = fmt.Appendf(mod, "\t%s %s\n", m.Path, m.Version)
	}
	r.files["go.mod"] = append(mod, ")\n"...)
	r.files["LICENSE"], err = pluginart.Runtimes.ReadFile("LICENSE")
	return r.files, err
}

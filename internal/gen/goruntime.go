package gen

import (
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"

	"github.com/pluginart/pluginart"
	"github.com/pluginart/pluginart/internal/version"
)

// goExtras are the packages whose libraries only a project that uses them should have to require.
var goExtras = []string{"runtime/install", "runtime/telemetry"}

// goPackages lists the packages that projects import: those that every project gets, and the extras.
func goPackages() (core, extras []string) {
	_ = fs.WalkDir(pluginart.Runtimes, "runtime", func(name string, entry fs.DirEntry, _ error) error { // It is in memory.
		switch dir := path.Dir(name); {
		case entry.Name() == "internal":
			return fs.SkipDir
		case path.Ext(name) != ".go" || isTest(name) || slices.Contains(core, dir) || slices.Contains(extras, dir):
		case slices.ContainsFunc(goExtras, func(extra string) bool { return hasPathPrefix(dir, extra) }):
			extras = append(extras, dir)
		default:
			core = append(core, dir)
		}
		return nil
	})
	return core, extras
}

func hasPathPrefix(pkg, prefix string) bool { return strings.HasPrefix(pkg+"/", prefix+"/") }

// goRuntime is some of our packages with all that they import, on any system.
type goRuntime struct {
	files   map[string][]byte // by their path in this repository
	imports []string
}

func loadGoRuntime(dirs []string) (*goRuntime, error) {
	r := &goRuntime{files: map[string][]byte{}}
	for _, dir := range dirs {
		r.imports = append(r.imports, version.Module+"/"+dir)
	}
	for i := 0; i < len(r.imports); i++ {
		if dir, ours := strings.CutPrefix(r.imports[i], version.Module+"/"); ours {
			if err := r.addPackage(dir); err != nil {
				return nil, fmt.Errorf("this build of pluginart lacks a part of its runtime: %w", err)
			}
		}
	}
	return r, nil
}

func (r *goRuntime) addPackage(dir string) error {
	entries, err := pluginart.Runtimes.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		name := path.Join(dir, entry.Name())
		if entry.IsDir() || isTest(name) {
			continue
		}
		if r.files[name], err = pluginart.Runtimes.ReadFile(name); err != nil {
			return err
		}
		if path.Ext(name) != ".go" {
			continue
		}
		specs, err := goImports(name, r.files[name])
		if err != nil {
			return err
		}
		for _, spec := range specs {
			if !slices.Contains(r.imports, pathOf(spec)) {
				r.imports = append(r.imports, pathOf(spec))
			}
		}
	}
	return nil
}

// ownGoMod returns this repository's go.mod.
func ownGoMod() (*modfile.File, error) {
	data, err := pluginart.Runtimes.ReadFile("go.mod")
	if err != nil {
		return nil, err
	}
	return modfile.ParseLax("go.mod", data, nil)
}

// coreGoNeeds returns what a module needs for all of the runtime but the extras.
func coreGoNeeds() (*goNeeds, error) {
	core, _ := goPackages()
	r, err := loadGoRuntime(core)
	if err != nil {
		return nil, err
	}
	return r.needs()
}

// goRuntimeFiles returns the runtime as a module of its own. A project that
// imports an extra gets its libraries from "go mod tidy".
func goRuntimeFiles() (map[string][]byte, error) {
	core, extras := goPackages()
	r, err := loadGoRuntime(append(core, extras...))
	if err != nil {
		return nil, err
	}
	needs, err := coreGoNeeds()
	if err != nil {
		return nil, err
	}
	mod := fmt.Appendf(nil, "module %s\n\ngo %s\n\nrequire (\n", version.Module, needs.goVersion)
	for _, name := range slices.Sorted(maps.Keys(needs.libraries)) {
		mod = fmt.Appendf(mod, "\t%s %s\n", name, needs.libraries[name].version)
	}
	r.files["go.mod"] = append(mod, ")\n"...)
	r.files["LICENSE"], err = pluginart.Runtimes.ReadFile("LICENSE")
	return r.files, err
}

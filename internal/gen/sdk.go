package gen

import (
	"bytes"
	"errors"
	"fmt"
	"go/ast"
	"go/format"
	"path"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"
	"golang.org/x/mod/module"

	"github.com/pluginart/pluginart"
	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/textfile"
	"github.com/pluginart/pluginart/internal/version"
)

// sdk is the Go runtime as ordinary packages of an application's module.
type sdk struct {
	importPath string
	dir, root  string // its folder and its module's; empty if it is someone else's
}

func isSDK(rt manifest.Runtime) bool { return rt.Dir != "" || rt.Import != "" }

func (p *Plan) findSDK(rt manifest.Runtime) (s sdk, err error) {
	if s.importPath, s.dir = rt.Import, rt.Dir; s.dir != "" {
		s.root, s.importPath, err = p.goPackageAt(s.dir)
	} else {
		err = module.CheckImportPath(s.importPath)
	}
	if err == nil && hasPathPrefix(s.importPath, version.Module) {
		err = errors.New("this is pluginart's own module, which needs no such setting")
	}
	if err != nil && rt.Pos.File != "" {
		err = fmt.Errorf("%s: runtime.go: %w", rt.Pos, err)
	}
	return s, err
}

// sdkPath returns where a path of this repository lies within an SDK. The floor
// below the runtime gets a folder apart from the runtime's own internal packages.
func sdkPath(name string) string {
	if rest, ok := strings.CutPrefix(name, "internal/"); ok {
		return "internal/base/" + rest
	}
	return strings.TrimPrefix(name, "runtime/")
}

// adopt returns a Go file with its imports of the runtime pointed at the SDK.
func (s sdk) adopt(name string, src []byte) ([]byte, error) {
	moved, err := rewriteImports(name, src, func(spec *ast.ImportSpec) string {
		if dir, ours := strings.CutPrefix(pathOf(spec), version.Module+"/"); ours && sdkPath(dir) != dir {
			return s.importPath + "/" + sdkPath(dir)
		}
		return pathOf(spec)
	})
	if err != nil || bytes.Equal(moved, src) {
		return src, err
	}
	// The imports may now be out of order. A file that gofmt would have changed anyway is left so.
	if before, err := format.Source(src); err != nil || !bytes.Equal(before, withLF(src)) {
		return moved, nil //nolint:nilerr // Its mistakes are the compiler's to report.
	}
	moved, err = format.Source(moved)
	return textfile.Rewrite(src, string(moved)), err
}

// adoptPlanned points the Go files planned so far at the SDK.
func (p *Plan) adoptPlanned(s sdk) (err error) {
	for name, f := range p.files {
		if filepath.Ext(name) == ".go" && bytes.Contains(f.data, []byte(version.Module)) {
			if f.data, err = s.adopt(Display(name), f.data); err != nil {
				return err
			}
			// Generated code names the remedy for a runtime that is too old.
			f.data = bytes.ReplaceAll(f.data, []byte("Upgrade "+version.Module+" "), []byte("Upgrade the SDK "))
			p.files[name] = f
		}
	}
	return nil
}

// UseSDK makes the Go code planned so far, which goes to the modules with these
// roots, import the runtime from where rt says. If that is a folder, it plans the
// runtime there, with the extras that the folder's module imports.
func (p *Plan) UseSDK(rt manifest.Runtime, roots []string, opts Options) error {
	s, err := p.findSDK(rt)
	if err != nil {
		return err
	}
	if err := p.adoptPlanned(s); err != nil {
		return err
	}
	if s.root != "" {
		imported, err := p.tendSDKModule(s, s.root, opts)
		if err == nil {
			err = p.addSDK(s, imported)
		}
		if err != nil {
			return err
		}
	}
	for _, root := range roots {
		if s.root != "" && fspath.Real(root) == fspath.Real(s.root) {
			continue
		}
		if _, err := p.tendSDKModule(s, root, opts); err != nil {
			return err
		}
		if mod, err := p.goMod(root); err == nil && !reaches(mod, root, s.importPath) {
			_, _ = fmt.Fprintf(opts.Notes, "note: %s lacks the SDK; run `go get %s/rpc` there\n", Display(filepath.Join(root, "go.mod")), s.importPath)
		}
	}
	return nil
}

// reaches reports whether a module may be able to import a package.
func reaches(mod *modfile.File, root, pkg string) bool {
	_, inWorkspace := fspath.Upwards(root, "go.work")
	return inWorkspace || hasPathPrefix(pkg, mod.Module.Mod.Path) || provider(mod, pkg) != ""
}

func (p *Plan) addSDK(s sdk, imported []string) error {
	dirs, extras := goPackages()
	for _, extra := range extras {
		if slices.Contains(imported, s.importPath+"/"+sdkPath(extra)) {
			dirs = append(dirs, extra)
		}
	}
	r, err := loadGoRuntime(dirs)
	if err != nil {
		return err
	}
	files := map[string][]byte{}
	for name, data := range r.files {
		if path.Ext(name) == ".go" {
			if data, err = s.adopt(name, data); err != nil {
				return err
			}
		}
		files[sdkPath(name)] = data
	}
	if files["LICENSE"], err = pluginart.Runtimes.ReadFile("LICENSE"); err != nil {
		return err
	}
	p.addCopy(s.dir, files)
	needs, err := r.needs()
	if err != nil {
		return err
	}
	return p.requireLibraries(s.root, needs)
}

// requireLibraries gives a module what the runtime in it needs, and raises nothing else.
func (p *Plan) requireLibraries(root string, needs *goNeeds) error {
	mod, err := p.goMod(root)
	if err != nil {
		return err
	}
	changed, err := needs.raiseGoLine(mod)
	lacks := needs.lacking(mod)
	for _, m := range lacks {
		if required(mod, m.Path) == "" {
			mod.AddNewRequire(m.Path, m.Version, true)
		} else {
			err = errors.Join(err, mod.AddRequire(m.Path, m.Version))
		}
	}
	requires := make([]*modfile.Require, len(mod.Require))
	for i, r := range mod.Require {
		lib := needs.libraries[r.Mod.Path]
		requires[i] = &modfile.Require{Mod: r.Mod, Indirect: r.Indirect && (lib == nil || !lib.direct)}
		changed = changed || requires[i].Indirect != r.Indirect
	}
	if err != nil || !changed && len(lacks) == 0 {
		return err
	}
	mod.SetRequireSeparateIndirect(requires)
	return p.editGoMod(root, mod, lacks, debug.Module{})
}

package gen

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"
	"golang.org/x/mod/module"
	"golang.org/x/mod/semver"
	"golang.org/x/mod/sumdb/dirhash"

	"github.com/pluginart/pluginart"
	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/version"
)

const goRuntimeDir = "third_party/pluginart"

// UseGoRuntime plans what lets the module in project import the runtime: a
// requirement on this program's version if that is published, otherwise a copy.
// A module that already has the runtime from elsewhere keeps it.
func (p *Plan) UseGoRuntime(project string) error {
	mod, err := p.goMod(project)
	if err != nil {
		return err
	}
	if !replacesWithCopy(mod) && hasGoRuntime(mod) {
		return nil
	}
	if release, ok := version.Published(); ok && !replacesWithCopy(mod) {
		return p.requireGoRuntime(project, release)
	}
	return p.AddRuntime(Go, project)
}

func hasGoRuntime(mod *modfile.File) bool {
	return mod.Module.Mod.Path == version.Module || required(mod, version.Module) != ""
}

// isTool reports whether the module runs this program by "go tool".
func isTool(mod *modfile.File) bool {
	return slices.ContainsFunc(mod.Tool, func(t *modfile.Tool) bool { return hasPathPrefix(t.Path, version.Module) })
}

// GoModule says how a module, as planned, has pluginart.
type GoModule struct {
	Tool     bool // as a tool
	Replaced bool // through a replace that names the project's copy
}

// GoModule describes the module in project.
func (p *Plan) GoModule(project string) GoModule {
	mod, err := p.goMod(project)
	return GoModule{err == nil && isTool(mod), err == nil && replacesWithCopy(mod)}
}

// goModulesOf returns the roots of the modules that get Go code.
func goModulesOf(contracts []manifest.Contract) (roots []string) {
	for _, c := range contracts {
		if root, ok := fspath.Upwards(c.Go, "go.mod"); c.Go != "" && ok && !slices.Contains(roots, root) {
			roots = append(roots, root)
		}
	}
	return roots
}

// tendGoModules sees to it that the modules which get Go code can build it.
func (p *Plan) tendGoModules(roots []string, opts Options) error {
	for _, root := range roots {
		mod, err := p.goMod(root)
		switch {
		case err != nil && !opts.AddRuntime:
			continue // Only the go command can say whether it is damaged or merely newer than this program.
		case err != nil:
		case p.hasRuntime(Go, root):
			err = p.AddRuntime(Go, root)
		case hasGoRuntime(mod):
		case opts.AddRuntime:
			err = p.UseGoRuntime(root)
		default:
			_, _ = fmt.Fprintf(opts.Notes, "note: the generated code imports pluginart's runtime, which %s lacks; run this again with --add-runtime, "+
				"or name the runtime of an application's SDK with --runtime or [runtime]\n", Display(filepath.Join(root, "go.mod")))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// goPackageAt returns the folder of the module that holds dir, and dir's import path.
func (p *Plan) goPackageAt(dir string) (root, importPath string, err error) {
	root, ok := fspath.Upwards(dir, "go.mod")
	for name := range p.files { // The module may be new.
		if filepath.Base(name) == "go.mod" && p.files[name].role == created {
			root, ok = filepath.Dir(name), true
		}
	}
	if !ok {
		return "", "", fmt.Errorf("%s is in no Go module; run `go mod init` first", Display(dir))
	}
	data, err := p.Read(filepath.Join(root, "go.mod"))
	if err != nil {
		return "", "", err
	}
	rel, err := filepath.Rel(root, dir)
	if err != nil || !filepath.IsLocal(rel) {
		rel, _ = filepath.Rel(fspath.Real(root), fspath.Real(dir)) // It was found through a link.
	}
	importPath = path.Join(modfile.ModulePath(data), filepath.ToSlash(rel))
	return root, importPath, module.CheckImportPath(importPath)
}

func (p *Plan) goMod(project string) (*modfile.File, error) {
	name := filepath.Join(project, "go.mod")
	data, err := p.Read(name)
	if err != nil {
		return nil, err
	}
	mod, err := modfile.Parse(Display(name), data, nil)
	if err == nil && mod.Module == nil {
		err = fmt.Errorf("%s has no module line", Display(name))
	}
	return mod, err
}

func goLinked(project string) bool {
	mod, err := new(Plan).goMod(project)
	return err == nil && replacesWithCopy(mod)
}

func replacesWithCopy(mod *modfile.File) bool {
	return slices.ContainsFunc(mod.Replace, func(r *modfile.Replace) bool {
		return r.Old.Path == version.Module && path.Clean(r.New.Path) == goRuntimeDir
	})
}

func required(mod *modfile.File, path string) string {
	for _, r := range mod.Require {
		if r.Mod.Path == path {
			return r.Mod.Version
		}
	}
	return ""
}

func linkGoCopy(p *Plan, project string) error {
	return p.requireGoRuntime(project, debug.Module{Path: version.Module, Version: "v0.0.0"})
}

// requireGoRuntime does what "go get" would, without the network. A runtime
// with no checksum is the project's copy.
func (p *Plan) requireGoRuntime(project string, runtime debug.Module) error {
	needs, err := coreGoNeeds()
	if err != nil {
		return err
	}
	mod, err := p.goMod(project)
	if err != nil {
		return err
	}
	// Once linked, a requirement that is missing was tidied away as unused.
	fresh := !replacesWithCopy(mod)
	changed, err := needs.raiseGoLine(mod)
	if fresh && runtime.Sum == "" {
		err = errors.Join(err, mod.AddReplace(version.Module, "", "./"+goRuntimeDir, ""))
	}
	needs.libraries[runtime.Path] = &library{version: runtime.Version}
	for _, lib := range needs.libraries {
		lib.floor = lib.version // The runtime's own go.mod asks for these.
	}
	var added []module.Version
	for _, m := range needs.lacking(mod) {
		switch {
		case required(mod, m.Path) != "":
			err = errors.Join(err, mod.AddRequire(m.Path, m.Version))
		case fresh || newlyRequired(project, m.Path):
			mod.AddNewRequire(m.Path, m.Version, m.Path != runtime.Path)
		default:
			continue
		}
		added = append(added, m)
	}
	if err != nil || !changed && len(added) == 0 {
		return err
	}
	mod.SetRequireSeparateIndirect(mod.Require)
	return p.editGoMod(project, mod, added, runtime)
}

// editGoMod plans a changed go.mod, and the checksums of the modules that it gained.
func (p *Plan) editGoMod(project string, mod *modfile.File, added []module.Version, runtime debug.Module) error {
	mod.Cleanup()
	if err := p.EditText(filepath.Join(project, "go.mod"), string(modfile.Format(mod.Syntax))); err != nil || len(added) == 0 {
		return err
	}
	return p.addGoSums(project, added, runtime)
}

// newlyRequired reports whether the copy on disk does without the module.
func newlyRequired(project, path string) bool {
	old, err := os.ReadFile(filepath.Join(project, goRuntimeDir, "go.mod"))
	return err != nil || !strings.Contains(string(old), path)
}

func (p *Plan) addGoSums(project string, modules []module.Version, runtime debug.Module) error {
	known, err := knownSums(runtime)
	if err != nil {
		return err
	}
	name := filepath.Join(project, "go.sum")
	old, err := p.Read(name)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	lines := strings.FieldsFunc(string(old), func(r rune) bool { return r == '\n' || r == '\r' })
	for line := range strings.Lines(known) {
		line = strings.TrimSpace(line)
		if m := sumModule(line); !slices.Contains(lines, line) && slices.Contains(modules, m) {
			lines = append(lines, line)
		}
	}
	slices.SortStableFunc(lines, func(a, b string) int {
		x, y := sumModule(a), sumModule(b)
		if x.Path != y.Path {
			return strings.Compare(x.Path, y.Path)
		}
		return semver.Compare(x.Version, y.Version)
	})
	return p.EditText(name, strings.Join(lines, "\n")+"\n")
}

func sumModule(line string) module.Version {
	path, rest, _ := strings.Cut(line, " ")
	v, _, _ := strings.Cut(rest, " ")
	return module.Version{Path: path, Version: strings.TrimSuffix(v, "/go.mod")}
}

// knownSums returns go.sum lines for the runtime and all that it requires.
func knownSums(runtime debug.Module) (string, error) {
	sums, err := pluginart.Runtimes.ReadFile("go.sum")
	if err != nil || runtime.Sum == "" {
		return string(sums), err
	}
	modSum, err := dirhash.Hash1([]string{"go.mod"}, func(name string) (io.ReadCloser, error) { return pluginart.Runtimes.Open(name) })
	return fmt.Sprintf("%s%s %s %s\n%[2]s %[3]s/go.mod %[5]s\n", sums, runtime.Path, runtime.Version, runtime.Sum, modSum), err
}

// raisedGoLine tells of a change to a module's own go line, which changes how all its code compiles.
func raisedGoLine(c Change) string {
	goLine := func(data []byte) string {
		if mod, err := modfile.ParseLax(c.Path, data, nil); err == nil && mod.Go != nil {
			return mod.Go.Version
		}
		return ""
	}
	if filepath.Base(c.Path) != "go.mod" {
		return ""
	}
	if from, to := goLine(c.Old), goLine(c.New); from != "" && from != to {
		return fmt.Sprintf(", and raised its go line from %s to %s for the runtime", from, to)
	}
	return ""
}

// vendorHint tells what a module that has a vendor folder needs after a change to its go.mod.
func vendorHint(c Change) string {
	if _, err := os.Stat(filepath.Join(filepath.Dir(c.Path), "vendor", "modules.txt")); err != nil || filepath.Base(c.Path) != "go.mod" {
		return ""
	}
	return "; run `go mod vendor`"
}

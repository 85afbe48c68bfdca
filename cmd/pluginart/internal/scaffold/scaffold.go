package scaffold

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"go/types"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/manifest"
)

// Options describes a project.
type Options struct {
	Kind     string   // one of Kinds; empty for Go
	Schema   string   // the user's own schema; empty for the starter
	Includes []string // folders of the files that it includes
	For      string   // one of Targets, in place of Schema; or empty
	SDK      bool     // keep the Go runtime in the module, for others to import
	Module   string   // path of a new Go module; empty for example.com/NAME
}

// Result says what was set up.
type Result struct {
	Dir   string
	Edits []gen.Change // to files that were there before
	Note  string       // a caveat, or empty
	Next  []string     // commands to run there
}

// Kinds lists the kinds of project.
func Kinds() []string {
	names := make([]string, len(kinds))
	for i, k := range kinds {
		names[i] = k.name
	}
	return names
}

// New makes a project in dir, which must be empty or missing, and names the plugin after it.
func New(ctx context.Context, dir string, opts Options) (*Result, error) {
	return setUp(ctx, func() (*project, error) { return planNew(dir, opts) })
}

// setUp writes the project that plan makes.
func setUp(ctx context.Context, plan func() (*project, error)) (*Result, error) {
	var p *project
	changes, err := gen.Write(ctx, func() (_ *gen.Plan, err error) {
		if p, err = plan(); err != nil {
			return nil, err
		}
		return p.plan, nil
	})
	if err != nil {
		return nil, err
	}
	edits := slices.DeleteFunc(changes, func(c gen.Change) bool { return c.Old == nil && !p.existed })
	return &Result{Dir: p.dir, Edits: edits, Note: p.note, Next: append(p.prepare, p.next...)}, nil
}

func planNew(dir string, opts Options) (*project, error) {
	i := slices.Index(Kinds(), cmp.Or(opts.Kind, goKind.name))
	if i < 0 {
		return nil, fmt.Errorf("there is no %q kind of project", opts.Kind)
	}
	abs, err := fspath.Abs(dir)
	if err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(abs)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("cannot make a project in %s: %w", dir, err)
	}
	if slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() != ".git" }) {
		return nil, fmt.Errorf("%s is not empty; choose another name, or run `pluginart init` in an existing Go module", dir)
	}
	p, err := newProject(abs, filepath.Base(abs))
	if err != nil {
		return nil, err
	}
	p.Module = cmp.Or(opts.Module, "example.com/"+p.Name)
	return p, p.addAll(kinds[i], opts)
}

func newProject(dir, name string) (*project, error) {
	if manifest.CheckName(name) != nil {
		return nil, fmt.Errorf("%q cannot name a plugin: use up to 64 letters, digits, dots, dashes and underscores, beginning with a letter or digit", name)
	}
	p := &project{Name: name, Package: gen.Identifier(name), PluginDir: "plugin", HostDir: "host", dir: dir, plan: new(gen.Plan)}
	if types.Universe.Lookup(p.Package) != nil || slices.Contains(takenNames, p.Package) {
		p.Package += "api"
	}
	return p, nil
}

// takenNames mean something in a project of some kind: as a keyword, a folder,
// an import or a variable.
var takenNames = strings.Fields(`
	internal vendor testdata
	context errors fmt iter log os signal testing time host plugin plugintest rpc
	client conn ctx err h name req res run send t
	and as assert async await class def del elif except finally from global in is
	lambda none nonlocal not or pass raise try while with yield
	asyncio pluginart sys`)

func (p *project) addAll(k *kind, opts Options) error {
	p.target = opts.For
	p.GenDir = strings.ReplaceAll(k.genDir, "PACKAGE", p.Package)
	if opts.SDK {
		p.GenDir, p.RuntimeDir = path.Join(path.Dir(sdkRuntimeDir), p.Package), sdkRuntimeDir
		p.note = lateInitNote(p.Module)
	}
	source, err := p.addSchema(k, opts)
	if err != nil {
		return err
	}
	if p.code, err = p.plan.AddCode(k.language, p.Schema, gen.Output{Dir: p.path(p.GenDir), Source: source}); err != nil {
		return err
	}
	p.Call = "pluginart describe " + p.Name
	if p.Starter {
		p.Call = "pluginart call " + p.Name + ` Greet '{"name":"Ada"}'`
	}
	if p.target != "" {
		p.Call = "pluginart call " + p.Name + " " + targets[p.target].call
	}
	if err := p.addTemplates(k); err != nil {
		return err
	}
	if k.language == gen.Go {
		err = p.useGoRuntime()
	} else {
		err = p.plan.AddRuntime(k.language, p.dir)
	}
	if err != nil {
		return err
	}
	p.plan.Record(p.path(manifest.FileName))
	p.next = []string{"pluginart build", p.Call}
	for _, command := range k.next {
		p.next = append(p.next, strings.ReplaceAll(command, "./host", "./"+p.HostDir))
	}
	return nil
}

func (p *project) path(name string) string { return filepath.Join(p.dir, filepath.FromSlash(name)) }

func (p *project) has(name string) bool {
	_, err := os.Lstat(p.path(name))
	return err == nil
}

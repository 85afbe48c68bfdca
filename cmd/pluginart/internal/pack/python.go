package pack

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/installed"
)

const (
	oldestPython = "3.11"

	boot = `import os
import site
import sys

here = os.path.dirname(os.path.abspath(__file__))
sys.path.insert(0, os.path.join(here, "app"))
site.addsitedir(os.path.join(here, "lib"))
site.setquit()

import pluginart  # First, so that what other modules print as they load reaches the host.

if __name__ == "__main__":
    `
)

var (
	pythonProgram = regexp.MustCompile(`^(python[\d.]*|py)$`)
	pythonShebang = regexp.MustCompile(`^#!.*\bpython`)
	// launched finds the module in the launcher that a project's build writes, for Unix or Windows.
	launched   = regexp.MustCompile(`(?m)^from ([\w.]+) import main\b|\s-m ([\w.]+)`)
	importLine = regexp.MustCompile(`(?m)(?:^|[;:])[ \t]*(?:from[ \t]+(\w+)[\w.]*[ \t]+import\b|import[ \t]+([\w., \t]+))`)
	notShipped = regexp.MustCompile(`^(\..*|__pycache__|node_modules|test_.*\.py|.*_test\.py|conftest\.py|.*\.pyc)$`)
)

func isPythonBuild(arg string) bool { return filepath.Base(arg) == "build_plugin.py" }

func isPythonScript(path string) bool {
	return filepath.Ext(path) == ".py" || pythonShebang.Match(head(path))
}

func head(path string) []byte {
	f, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer func() { _ = f.Close() }()
	data, _ := io.ReadAll(io.LimitReader(f, 8<<10))
	return data
}

// pythonEntry is how a Python plugin starts.
type pythonEntry struct {
	module   string
	callMain bool   // import it and call main, as opposed to running it
	script   string // its file, if the manifest names that
	args     []string
}

func (p *packer) pythonEntry() (pythonEntry, error) {
	path, args := p.plugin.Path, p.plugin.Args
	switch {
	case pythonProgram.MatchString(p.tool()):
		at := slices.IndexFunc(args, func(arg string) bool { return arg == "-m" || filepath.Ext(arg) == ".py" })
		if at < 0 || args[len(args)-1] == "-m" {
			return pythonEntry{}, fmt.Errorf("%s: args names neither a script nor -m MODULE", p.plugin.Pos)
		} else if args[at] == "-m" {
			return pythonEntry{module: args[at+1], args: args[at+2:]}, nil
		}
		path, args = fspath.Join(p.manifest.Dir, args[at]), args[at+1:]
	case !isPythonScript(path):
		m := launched.FindSubmatch(append(head(path), head(path+".cmd")...))
		if m == nil {
			return pythonEntry{}, fmt.Errorf("%s: cannot tell which module %s runs; use path = \"python3\" and args = [\"-m\", MODULE]", p.plugin.Pos, gen.Display(path))
		}
		return pythonEntry{module: string(m[1]) + string(m[2]), callMain: m[1] != nil, args: args}, nil
	}
	module, _, _ := strings.Cut(filepath.Base(path), ".")
	return pythonEntry{module: module, script: path, args: args}, nil
}

// python returns the builder of a plugin that brings its code in app and its dependencies in lib.
func (p *packer) python(ctx context.Context) (builder, error) {
	entry, err := p.pythonEntry()
	if err != nil {
		return nil, err
	}
	env, err := p.pythonEnvironment(ctx)
	if err != nil {
		return nil, err
	}
	start := fmt.Sprintf("import runpy\n\n    runpy.run_module(%s, run_name=\"__main__\", alter_sys=True)\n", strconv.Quote(entry.module))
	if entry.callMain {
		start = fmt.Sprintf("from %s import main\n\n    main()\n", entry.module)
	}
	return func(ctx context.Context, s *stage) error {
		s.program, s.args = "main.py", entry.args
		// The flags keep out the user's own packages and settings, and keep the folder as it was installed.
		s.interpreter = &installed.Interpreter{Name: installed.Python, Min: env.oldest, Flags: []string{"-I", "-S", "-B"}}
		err := writeFile(filepath.Join(s.dir, s.program), []byte(boot+start))
		if err == nil {
			err = p.copyPython(entry, filepath.Join(s.dir, "app"))
		}
		if err == nil {
			err = p.addDependencies(ctx, env, s)
		}
		if err == nil {
			// Nothing can be cached where the package runs. A file that does not compile fails when it is imported.
			_ = p.command(ctx, []string{"PYTHONHASHSEED=0"}, env.python, "-P", "-S", "-B", "-m", "compileall", "-qq", "--invalidation-mode", "unchecked-hash", "-s", s.dir, s.dir).Run()
			err = ctx.Err()
		}
		return err
	}, nil
}

// copier copies a project's modules and packages as far as imports lead, so that its other files stay at home.
type copier struct {
	roots []string
	to    string
	seen  map[string]bool
}

func (p *packer) copyPython(entry pythonEntry, to string) error {
	dir := p.manifest.Dir
	c := &copier{to: to, seen: map[string]bool{}}
	for _, root := range append(filepath.SplitList(p.plugin.Env["PYTHONPATH"]), ".", "src", gen.Python.RuntimeDir+"/src") {
		c.roots = append(c.roots, fspath.Join(dir, root))
	}
	if err := c.module("pluginart"); err != nil {
		return err
	}
	if entry.script == "" {
		top, _, _ := strings.Cut(entry.module, ".")
		return c.module(top)
	}
	c.roots = slices.Insert(c.roots, 0, filepath.Dir(entry.script))
	if rel, err := filepath.Rel(dir, c.roots[0]); err == nil && rel != "." && filepath.IsLocal(rel) {
		if err := c.folder(c.roots[0], to, 0); err != nil {
			return err
		}
	}
	return c.file(entry.script, filepath.Join(to, entry.module+".py"))
}

// module copies a top-level name if it is the project's.
func (c *copier) module(name string) error {
	if c.seen[name] {
		return nil
	}
	c.seen[name] = true
	for _, root := range c.roots {
		path := filepath.Join(root, name)
		switch {
		case exists(filepath.Join(path, "__init__.py")), !exists(path+".py") && holdsPython(path):
			return c.folder(path, filepath.Join(c.to, name), 0)
		case exists(path + ".py"):
			return c.file(path+".py", filepath.Join(c.to, name+".py"))
		}
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// holdsPython reports whether a folder with no __init__.py is a namespace package.
func holdsPython(dir string) bool {
	near, _ := fs.Glob(os.DirFS(dir), "*.py")
	below, _ := fs.Glob(os.DirFS(dir), "*/*.py")
	return len(near)+len(below) > 0 && !exists(filepath.Join(dir, "pyvenv.cfg"))
}

// folder follows links, since a package holds none.
func (c *copier) folder(from, to string, depth int) error {
	if depth > 30 {
		return fmt.Errorf("%s: links lead in a circle", gen.Display(from))
	}
	entries, err := os.ReadDir(from)
	for _, entry := range entries {
		path := filepath.Join(from, entry.Name())
		if err != nil || notShipped.MatchString(entry.Name()) || exists(filepath.Join(path, "pyvenv.cfg")) {
			continue
		}
		var info fs.FileInfo
		if info, err = os.Stat(path); err == nil && info.IsDir() {
			err = c.folder(path, filepath.Join(to, entry.Name()), depth+1)
		} else if err == nil && info.Mode().IsRegular() {
			err = c.file(path, filepath.Join(to, entry.Name()))
		}
	}
	return err
}

func (c *copier) file(from, to string) error {
	data, err := os.ReadFile(from)
	if err == nil {
		err = writeFile(to, data)
	}
	if err != nil || filepath.Ext(to) != ".py" {
		return err
	}
	for _, m := range importLine.FindAllStringSubmatch(strings.TrimPrefix(string(data), "\uFEFF"), -1) {
		for clause := range strings.SplitSeq(m[1]+m[2], ",") {
			words := strings.FieldsFunc(clause, func(r rune) bool { return strings.ContainsRune(". \t", r) })
			if len(words) == 0 {
				continue
			}
			if err := c.module(words[0]); err != nil {
				return err
			}
		}
	}
	return nil
}

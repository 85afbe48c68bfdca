package scaffold

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/idl"
)

// schemaCopy is a schema and its includes, by their paths in the project.
type schemaCopy struct {
	root     string
	includes []string
	files    map[string][]byte
}

// addSchema plans the project's schema, and returns its base name.
func (p *project) addSchema(k *kind, opts Options) (string, error) {
	c, err := p.schemaFiles(opts)
	if err != nil {
		return "", err
	}
	res, err := c.load()
	if err != nil {
		return "", err
	}
	p.Schema = res.Schema
	for _, service := range p.Schema.Services {
		if !service.Host {
			p.Services = append(p.Services, service)
		}
	}
	if len(p.Services) == 0 {
		return "", fmt.Errorf("%s has no rpc_service for a plugin to serve; for its types alone, use `pluginart generate`", opts.Schema)
	}
	for name, data := range c.files {
		p.plan.Create(p.path(name), data)
	}
	p.SchemaFile = c.root
	p.Contract = "[[contracts]]\nschema = " + quote(c.root) + "\n"
	if len(c.includes) > 0 {
		quoted := make([]string, len(c.includes))
		for i, dir := range c.includes {
			quoted[i] = quote(dir)
		}
		p.Contract += "include = [" + strings.Join(quoted, ", ") + "]\n"
	}
	p.Contract += k.language.Name + " = " + quote(p.GenDir)
	return path.Base(c.root), nil
}

func (p *project) schemaFiles(opts Options) (*schemaCopy, error) {
	if opts.Schema != "" {
		return copySchema(opts.Schema, opts.Includes)
	}
	if p.target != "" {
		return p.targetSchema()
	}
	p.Starter = true
	text, err := p.render("scaffold/starter.fbs.tmpl", nil)
	root := "schema/" + p.Package + ".fbs"
	return &schemaCopy{root: root, files: map[string][]byte{root: text}}, err
}

func (c *schemaCopy) load() (*idl.Result, error) {
	return idl.Load(c.root, idl.Options{Includes: c.includes, ReadFile: func(name string) ([]byte, error) {
		if data, ok := c.files[path.Clean(filepath.ToSlash(name))]; ok {
			return data, nil
		}
		return nil, fs.ErrNotExist
	}})
}

// copySchema first tries to give each distant include folder a place of its
// own. If includes reach across those, it keeps the whole tree's shape.
func copySchema(root string, includes []string) (*schemaCopy, error) {
	res, err := idl.Load(root, idl.Options{Includes: includes})
	if err != nil {
		return nil, err
	}
	paths := slices.Concat([]string{root}, includes, res.Files)
	for i := range paths {
		if paths[i], err = fspath.Abs(paths[i]); err != nil {
			return nil, err
		}
	}
	if slices.ContainsFunc(paths[1+len(includes):], func(file string) bool { return !within(filepath.Dir(paths[0]), file) }) {
		// The way to those files may lead through a link, which a copy does not have.
		for i, name := range paths {
			if paths[i] = filepath.Join(fspath.Real(filepath.Dir(name)), filepath.Base(name)); 0 < i && i <= len(includes) {
				paths[i] = fspath.Real(name)
			}
		}
	}
	root, includes, files := paths[0], paths[1:1+len(includes)], paths[1+len(includes):]
	includes = slices.DeleteFunc(includes, func(dir string) bool {
		return !slices.ContainsFunc(files, func(file string) bool { return within(dir, file) })
	})
	distant := slices.DeleteFunc(slices.Clone(includes), func(dir string) bool {
		return within(dir, root) || within(filepath.Dir(root), dir)
	})
	for _, apart := range [][]string{distant, nil} {
		c, err := layOut(root, files, includes, apart)
		if err != nil {
			return nil, err
		}
		if copied, err := c.load(); err == nil && hash.Of(copied.Schema) == hash.Of(res.Schema) {
			return c, nil
		}
	}
	return nil, fmt.Errorf("%s does not work once copied into a project; make its include paths relative", root)
}

func layOut(root string, files, includes, apart []string) (*schemaCopy, error) {
	apartIndex := func(name string) int {
		return slices.IndexFunc(apart, func(dir string) bool { return within(dir, name) })
	}
	top := filepath.Dir(root)
	for _, name := range slices.Concat(files, includes) {
		for apartIndex(name) < 0 && !within(top, name) && top != filepath.Dir(top) {
			top = filepath.Dir(top)
		}
	}
	place := func(name string) string {
		from, to := top, "schema"
		if i := apartIndex(name); i >= 0 {
			from, to = apart[i], "schema/include/"+filepath.Base(apart[i])
		}
		rel, _ := filepath.Rel(from, name) // If this fails, so does loading the copy.
		return path.Join(to, filepath.ToSlash(rel))
	}
	c := &schemaCopy{root: place(root), files: map[string][]byte{}}
	for _, dir := range includes {
		c.includes = append(c.includes, place(dir))
	}
	for _, name := range files {
		data, err := os.ReadFile(name)
		if err != nil {
			return nil, err
		}
		c.files[place(name)] = data
	}
	return c, nil
}

func within(dir, name string) bool {
	rel, err := filepath.Rel(dir, name)
	return err == nil && filepath.IsLocal(rel)
}

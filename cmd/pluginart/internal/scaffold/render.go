package scaffold

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/format"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"text/template"

	"github.com/pluginart/pluginart/templates"
)

// optionalFiles are left out of a project that has its own.
var optionalFiles = []string{"go.mod", "README.md", "Dockerfile", ".dockerignore"}

func (p *project) addTemplates(k *kind) error {
	funcs := template.FuncMap{"quote": quote}
	if k.funcs != nil {
		more, err := k.funcs(p)
		if err != nil {
			return err
		}
		maps.Copy(funcs, more)
	}
	root := path.Join("scaffold", k.name)
	return fs.WalkDir(templates.FS, root, func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		name = strings.TrimPrefix(name, root+"/")
		data, err := p.render(p.template(k, name), funcs)
		if err != nil || len(bytes.TrimSpace(data)) == 0 {
			return err
		}
		return p.addFile(p.place(name), data)
	})
}

// place returns a template's path in the project.
func (p *project) place(name string) string {
	name = strings.ReplaceAll(strings.TrimSuffix(name, ".tmpl"), "PACKAGE", p.Package)
	switch dir, rest, _ := strings.Cut(name, "/"); dir {
	case "plugin":
		return path.Join(p.PluginDir, rest)
	case "host":
		return path.Join(p.HostDir, rest)
	}
	return name
}

func (p *project) addFile(name string, data []byte) (err error) {
	if path.Ext(name) == ".go" {
		if data, err = format.Source(data); err != nil {
			return fmt.Errorf("format %s: %w", name, err)
		}
	}
	switch {
	case p.has(name) && name == ".gitignore":
		return p.appendLines(name, data)
	case !p.has(name) || !slices.Contains(optionalFiles, name):
		p.plan.Create(p.path(name), data)
	}
	return nil
}

// appendLines adds to one of the user's files the lines that it lacks.
func (p *project) appendLines(name string, lines []byte) error {
	data, err := p.plan.Read(p.path(name))
	if err != nil {
		return err
	}
	have, end := strings.Fields(string(data)), "\n"
	if bytes.Contains(data, []byte("\r\n")) {
		end = "\r\n"
	}
	for line := range strings.FieldsSeq(string(lines)) {
		if slices.Contains(have, line) {
			continue
		}
		if len(data) > 0 && !bytes.HasSuffix(data, []byte("\n")) {
			data = append(data, end...)
		}
		data = append(data, line+end...)
	}
	p.plan.Edit(p.path(name), data)
	return nil
}

func (p *project) render(name string, funcs template.FuncMap) ([]byte, error) {
	text, err := templates.FS.ReadFile(name)
	if err != nil {
		return nil, err
	}
	t, err := template.New(name).Funcs(funcs).Parse(string(text))
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = t.Execute(&out, p)
	return out.Bytes(), err
}

func quote(s string) string {
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(s) // A string always encodes.
	return strings.TrimSpace(out.String())
}

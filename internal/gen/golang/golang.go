// Package golang generates a Go package from a schema.
package golang

import (
	"fmt"
	"go/token"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/template"

	"golang.org/x/tools/imports"

	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/templates"
)

// Options says what the schema does not.
type Options struct {
	Package string // name of the Go package
	Source  string // base name of the schema file
}

// runtimePackages gives the import paths that are not the package's name.
var runtimePackages = map[string]string{
	"codec": "github.com/pluginart/pluginart/runtime/codec",
	"rpc":   "github.com/pluginart/pluginart/runtime/rpc",
}

// contract is what the templates render.
type contract struct {
	Hash       string
	Descriptor string // a string literal
	Tables     []*table
	Structs    []*fixedStruct
	Enums      []*enum
	Unions     []*union
	Orders     []*order
	Services   []*service
}

// Generate returns the package's files by name. The names are fixed, so that
// none can end in _test or in the name of a platform.
func Generate(s *schema.Schema, opts Options) (map[string][]byte, error) {
	if !token.IsIdentifier(opts.Package) || opts.Package == "_" {
		return nil, fmt.Errorf("%q cannot be the name of a Go package", opts.Package)
	}
	c := build(s)
	parts := []string{"contract"}
	if len(c.Tables)+len(c.Structs)+len(c.Enums)+len(c.Unions) > 0 {
		parts = append(parts, "types", "codec")
	}
	if len(c.Services) > 0 {
		parts = append(parts, "services")
	}
	files := map[string][]byte{}
	for _, part := range parts {
		name := part + ".gen.go"
		text, err := render(part, c, opts)
		if err == nil {
			// Formatting only: looking imports up would make the result depend on the machine.
			files[name], err = imports.Process(name, []byte(text), &imports.Options{FormatOnly: true, Comments: true, TabIndent: true, TabWidth: 8})
		}
		if err != nil {
			return nil, fmt.Errorf("generating %s failed, which is a bug in pluginart: %w", name, err)
		}
	}
	return files, nil
}

func build(s *schema.Schema) *contract {
	b := newBuilder(s)
	c := &contract{Hash: hash.Of(s)}
	// In this order, so that the names used most are the last to get a suffix.
	c.Services = each(s.Services, b.service)
	c.Enums = each(s.Enums, b.enum)
	c.Unions = each(s.Unions, b.union)
	c.Structs = each(s.Structs, b.fixedStruct)
	c.Tables = each(s.Tables, b.table)
	c.Orders = b.orders
	if len(s.Services)+len(s.Tables) > 0 {
		c.Descriptor = rawLiteral(string(s.Descriptor()))
	}
	return c
}

// render runs a part's template, which names the imports it needs with "use",
// and puts the result in a file.
func render(part string, c *contract, opts Options) (string, error) {
	used := map[string]bool{}
	t, err := template.New(part).Funcs(template.FuncMap{
		"comment": comment,
		"use": func(name string) string {
			if path, ok := runtimePackages[name]; ok {
				name = path
			}
			used[name] = true
			return ""
		},
	}).ParseFS(templates.FS, "go/file.tmpl", "go/"+part+".tmpl")
	if err != nil {
		return "", err
	}
	var body, file strings.Builder
	if err := t.ExecuteTemplate(&body, part+".tmpl", c); err != nil {
		return "", err
	}
	delete(used, "")
	err = t.ExecuteTemplate(&file, "file.tmpl", map[string]any{
		"Package": opts.Package,
		"Source":  inert(opts.Source),
		"Doc":     part == "contract",
		"Imports": slices.Sorted(maps.Keys(used)),
		"Body":    body.String(),
	})
	return file.String(), err
}

func rawLiteral(s string) string {
	if strconv.CanBackquote(s) {
		return "`" + s + "`"
	}
	return strconv.Quote(s)
}

func each[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}

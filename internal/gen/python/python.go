// Package python generates a contract's Python package: dataclasses, enums,
// clients and handler bases. Encoding is left to the runtime, which works from
// the descriptor and takes a class's attributes in the descriptor's order.
package python

import (
	"bytes"
	"fmt"
	"text/template"

	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/templates"
)

// Options says what to generate.
type Options struct {
	// Source is the base name of the schema file.
	Source string
}

// keywords are the words that Python does not take as names. A dataclass would
// take type's method mro for the default of a field of that name.
var keywords = []string{
	"False", "None", "True", "and", "as", "assert", "async", "await", "break", "class", "continue", "def", "del",
	"elif", "else", "except", "finally", "for", "from", "global", "if", "import", "in", "is", "lambda", "nonlocal",
	"not", "or", "pass", "raise", "return", "try", "while", "with", "yield", "mro",
}

// module is what the template is rendered with.
type module struct {
	Doc, Hash string
	// Version is the oldest that the runtime may have.
	Version    int
	Times      bool
	Descriptor []string
	Enums      []enum
	Classes    []class
	Unions     []union
	Bindings   []binding
	Services   []Service

	scope *naming.Scope
	names map[*schema.Decl]string
}

// binding tells the runtime which class stands for a name in the descriptor.
type binding struct{ Key, Class string }

// Generate returns the package's files by their path in the output folder.
func Generate(s *schema.Schema, opts Options) (map[string][]byte, error) {
	m := newModule(s)
	m.Doc = "Types and services of " + opts.Source + "."
	m.Hash, m.Descriptor = hash.Of(s), literalLines(string(s.Descriptor()))
	funcs := template.FuncMap{"doc": docstring, "quote": quote}
	t, err := template.New("module.py.tmpl").Funcs(funcs).ParseFS(templates.FS, "python/*.tmpl")
	if err != nil {
		return nil, fmt.Errorf("read the Python templates: %w", err)
	}
	var out bytes.Buffer
	if err := t.Execute(&out, m); err != nil {
		return nil, fmt.Errorf("render Python: %w", err)
	}
	return map[string][]byte{"__init__.py": out.Bytes()}, nil
}

// Services returns the names that Generate gives the schema's services, in the schema's order.
func Services(s *schema.Schema) []Service { return newModule(s).Services }

func newModule(s *schema.Schema) *module {
	m := &module{Version: 1, scope: naming.NewScope(append([]string{"CONTRACT_HASH"}, keywords...)...)}
	m.names = m.scope.Types(s, naming.Pascal)
	m.addServices(s)
	for _, e := range s.Enums {
		m.addEnum(e)
	}
	for _, t := range s.Structs {
		m.addClass(&t.Decl, t.Fields, speller.structField)
	}
	for _, t := range s.Tables {
		m.addClass(&t.Decl, t.Fields, speller.tableField)
	}
	for _, u := range s.Unions {
		m.addUnion(u)
	}
	return m
}

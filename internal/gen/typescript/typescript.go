// Package typescript generates a contract's TypeScript module: interfaces,
// enums, unions, clients and handlers. Encoding is left to the runtime, which
// works from the descriptor.
package typescript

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

// globals are those that generated code names, and that no type may hide.
var globals = []string{"AsyncGenerator", "AsyncIterable", "Promise", "Uint8Array"}

// module is what the template is rendered with.
type module struct {
	Source, Hash, Descriptor string
	// Format is the oldest that the runtime may have.
	Format          int
	Enums           []enum
	Structs, Tables []object
	Unions          []union
	Renamed         []renamed
	Services        []Service

	scope *naming.Scope
	// names has the types that are read, and inits those that may be written.
	names, inits map[*schema.Decl]string
}

// Generate returns the module's files by their path in the output folder.
func Generate(s *schema.Schema, opts Options) (map[string][]byte, error) {
	m := newModule(s)
	m.Source, m.Hash, m.Descriptor = opts.Source, hash.Of(s), string(s.Descriptor())
	funcs := template.FuncMap{"doc": docComment, "methodDoc": methodDoc, "quote": quote, "quoteASCII": quoteASCII}
	t, err := template.New("module.ts.tmpl").Funcs(funcs).ParseFS(templates.FS, "typescript/*.tmpl")
	if err != nil {
		return nil, fmt.Errorf("read the TypeScript templates: %w", err)
	}
	var out bytes.Buffer
	if err := t.Execute(&out, m); err != nil {
		return nil, fmt.Errorf("render TypeScript: %w", err)
	}
	return map[string][]byte{"index.ts": out.Bytes()}, nil
}

// Services returns the names that Generate gives the schema's services, in the schema's order.
func Services(s *schema.Schema) []Service { return newModule(s).Services }

func newModule(s *schema.Schema) *module {
	m := &module{Format: 1, scope: naming.NewScope(globals...), inits: map[*schema.Decl]string{}}
	m.names = m.scope.Types(s, naming.Pascal)
	for _, t := range s.Tables {
		m.inits[&t.Decl] = m.scope.Take(m.names[&t.Decl] + "Init")
	}
	for _, u := range s.Unions {
		m.inits[&u.Decl] = m.scope.Take(m.names[&u.Decl] + "Init")
	}
	m.addServices(s)
	for _, e := range s.Enums {
		m.addEnum(e)
	}
	for _, t := range s.Structs {
		m.Structs = append(m.Structs, m.object(&t.Decl, t.Fields))
	}
	for _, t := range s.Tables {
		m.Tables = append(m.Tables, m.object(&t.Decl, t.Fields))
	}
	for _, u := range s.Unions {
		m.addUnion(u)
	}
	return m
}

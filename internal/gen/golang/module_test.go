package golang

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/dynamic/dynamictest"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/testenv"
)

// module is a temporary Go module of generated packages, as a user would have.
type module struct {
	t   *testing.T
	dir string

	imports, tables strings.Builder // source for the relay program
	messages        []message
}

// message goes through generated code, and must come back with the meaning of want.
type message struct {
	origin   string
	schema   *schema.Schema
	table    *schema.Table
	key      string
	in, want []byte
}

func newModule(t *testing.T) *module {
	m := &module{t: t, dir: t.TempDir()}
	const name = "github.com/pluginart/pluginart"
	ours := strings.Replace(string(readFile(t, testenv.Root(), "go.mod")), "module "+name, "module example.com/user", 1)
	m.write("go.mod", fmt.Appendf(nil, "%s\nrequire %s v0.0.0\nreplace %[2]s => %q\n", ours, name, testenv.Root()))
	m.write("go.sum", readFile(t, testenv.Root(), "go.sum"))
	return m
}

func readFile(t testing.TB, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func load(t testing.TB, path string, includes ...string) *schema.Schema {
	t.Helper()
	result, err := idl.Load(path, idl.Options{Includes: includes})
	if err != nil {
		t.Fatal(err)
	}
	return result.Schema
}

func (m *module) write(name string, data []byte) {
	m.t.Helper()
	path := filepath.Join(m.dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		m.t.Fatal(err)
	}
	if err := os.WriteFile(path, data, 0o644); err != nil {
		m.t.Fatal(err)
	}
}

func (m *module) generate(pkg, source string, s *schema.Schema) {
	m.t.Helper()
	files, err := Generate(s, Options{Package: pkg, Source: source})
	if err != nil {
		m.t.Fatalf("%s: %v", source, err)
	}
	for name, data := range files {
		m.write(filepath.Join(pkg, name), data)
	}
}

// add generates a package, and random messages of each of its tables.
func (m *module) add(pkg, source string, s *schema.Schema, seeds uint64) {
	m.t.Helper()
	m.generate(pkg, source, s)
	alias := pkg
	if len(s.Tables) == 0 {
		alias = "_"
	}
	fmt.Fprintf(&m.imports, "import %s %q\n", alias, "example.com/user/"+pkg)
	types := newBuilder(s).types
	for _, table := range s.Tables {
		key := pkg + "/" + table.Name
		fmt.Fprintf(&m.tables, "%q: (*%s.%s)(nil),\n", key, pkg, types[&table.Decl])
		for seed := range seeds {
			b := dynamictest.Message(m.t, s, table, seed)
			m.messages = append(m.messages, message{fmt.Sprintf("%s, seed %d", source, seed), s, table, key, b, b})
		}
	}
}

func (m *module) run(stdin []byte, program string, args ...string) []byte {
	m.t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(m.t.Context(), testenv.Tool(m.t, program), args...)
	cmd.Dir, cmd.Stdin, cmd.Stderr = m.dir, bytes.NewReader(stdin), &stderr
	cmd.Env = append(os.Environ(), "GOWORK=off", "GOFLAGS=-mod=mod -buildvcs=false")
	out, err := cmd.Output()
	if err != nil {
		m.t.Fatalf("%s %s: %v\n%s%s", program, strings.Join(args, " "), err, out, &stderr)
	}
	return out
}

// check vets and builds every package, and has it decode and encode its messages.
func (m *module) check() {
	m.t.Helper()
	m.write("main.go", readFile(m.t, "testdata", "relay.go"))
	m.write("tables.go", fmt.Appendf(nil, "package main\n%svar tables = map[string]any{\n%s}\n", &m.imports, &m.tables))

	type request struct {
		Table   string
		Message []byte
	}
	var requests bytes.Buffer
	if err := gob.NewEncoder(&requests).Encode(each(m.messages, func(c message) request { return request{c.key, c.in} })); err != nil {
		m.t.Fatal(err)
	}
	m.run(nil, "go", "vet", "./...")
	var replies [][]byte
	out := m.run(requests.Bytes(), "go", "run", ".")
	if err := gob.NewDecoder(bytes.NewReader(out)).Decode(&replies); err != nil || len(replies) != len(m.messages) {
		m.t.Fatalf("%d replies to %d messages: %v", len(replies), len(m.messages), err)
	}
	for i, c := range m.messages {
		if got, want := c.meaning(m.t, replies[i]), c.meaning(m.t, c.want); got != want {
			m.t.Fatalf("%s (%s):\ngot  %s\nwant %s", c.table.Name, c.origin, got, want)
		}
	}
	m.t.Logf("%d messages came back unchanged", len(m.messages))
}

func (c message) meaning(t *testing.T, b []byte) string {
	t.Helper()
	text, err := dynamic.Decode(c.schema, c.table, b, dynamic.Options{Defaults: true})
	if err != nil {
		t.Fatalf("%s (%s): %v", c.table.Name, c.origin, err)
	}
	return string(text)
}

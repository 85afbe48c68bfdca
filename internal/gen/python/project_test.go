package python

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/dynamic/dynamictest"
	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/testenv"
)

// project is a temporary folder of generated packages.
type project struct {
	t        *testing.T
	dir      string
	hashes   map[string]string // by package
	messages []message
}

// message goes through generated code, and must come back with the meaning of want.
type message struct {
	origin, pkg string
	schema      *schema.Schema
	table       *schema.Table
	in, want    []byte
}

func newProject(t *testing.T) *project {
	return &project{t: t, dir: t.TempDir(), hashes: map[string]string{}}
}

func runtimeDir() string { return filepath.Join(testenv.Root(), "runtime", "python") }

func read(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func write(t *testing.T, path string, data []byte) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, data, 0o644); err != nil {
		t.Fatal(err)
	}
}

func load(t *testing.T, path ...string) *schema.Schema {
	t.Helper()
	result, err := idl.Load(filepath.Join(path...), idl.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return result.Schema
}

func generate(t *testing.T, source string, s *schema.Schema) []byte {
	t.Helper()
	files, err := Generate(s, Options{Source: source})
	if err != nil {
		t.Fatalf("%s: %v", source, err)
	}
	return files["__init__.py"]
}

// add generates a package, and random messages of each of its tables.
func (p *project) add(pkg, source string, s *schema.Schema, seeds uint64) {
	p.t.Helper()
	write(p.t, filepath.Join(p.dir, pkg, "__init__.py"), generate(p.t, source, s))
	p.hashes[pkg] = hash.Of(s)
	for _, table := range s.Tables {
		for seed := range seeds {
			seed += uint64(len(p.hashes)) // Roots that share an include get other values of its tables.
			b := dynamictest.Message(p.t, s, table, seed)
			p.messages = append(p.messages, message{fmt.Sprintf("%s, seed %d", source, seed), pkg, s, table, b, b})
		}
	}
}

func forFlatc(t *testing.T, pkg string, s *schema.Schema, seed uint64) message {
	t.Helper()
	b, err := dynamic.EncodeValue(s, s.Root, dynamictest.Options{ForFlatc: true}.Value(s.Root, seed))
	if err != nil {
		t.Fatal(err)
	}
	return message{fmt.Sprint("seed ", seed), pkg, s, s.Root, b, b}
}

func (p *project) run(stdin []byte, program string, args ...string) []byte {
	p.t.Helper()
	var stderr bytes.Buffer
	src := filepath.Join(runtimeDir(), "src")
	cmd := exec.CommandContext(p.t.Context(), testenv.Tool(p.t, program), args...)
	cmd.Dir, cmd.Stdin, cmd.Stderr = p.dir, bytes.NewReader(stdin), &stderr
	cmd.Env = append(os.Environ(), "PYTHONPATH="+src+string(os.PathListSeparator)+p.dir, "MYPYPATH="+src, "PYTHONDONTWRITEBYTECODE=1")
	out, err := cmd.Output()
	if err != nil {
		p.t.Fatalf("%s: %v\n%.8000s%s", program, err, out, &stderr)
	}
	return out
}

// check imports every package in one interpreter, has it decode and encode the
// messages and print them as JSON, and returns what it encoded.
func (p *project) check() (replies [][]byte) {
	p.t.Helper()
	var messages [][]any
	for _, m := range p.messages {
		messages = append(messages, []any{m.pkg, m.table.Name, m.in})
	}
	input, err := json.Marshal(map[string]any{"hashes": p.hashes, "messages": messages})
	if err != nil {
		p.t.Fatal(err)
	}
	out := p.run(input, "python", "-W", "error", "-P", filepath.Join(runtimeDir(), "tests", "relay.py"))
	var results []struct {
		Message []byte
		JSON    string
	}
	if err := json.Unmarshal(out, &results); err != nil || len(results) != len(p.messages) {
		p.t.Fatalf("%d replies to %d messages: %v", len(results), len(p.messages), err)
	}
	for i, m := range p.messages {
		replies = append(replies, results[i].Message)
		want := m.meaning(p.t, m.want)
		for what, got := range map[string]string{"bytes": m.meaning(p.t, replies[i]), "JSON": results[i].JSON} {
			if got != want {
				p.t.Fatalf("the %s of %s (%s):\ngot  %s\nwant %s", what, m.table.Name, m.origin, got, want)
			}
		}
	}
	p.t.Logf("%d packages imported, and %d messages came back unchanged", len(p.hashes), len(p.messages))
	return replies
}

// lint looks past the comment that exempts generated code from a project's own style.
func (p *project) lint() {
	p.t.Helper()
	p.run(nil, "ruff", "check", "--isolated", "--no-cache", "--ignore-noqa", "--select", "E4,E9,F,W,B", "--target-version", "py311", ".")
	p.run(nil, "mypy", "--strict", "--cache-dir", os.DevNull, ".")
}

func (m message) meaning(t *testing.T, b []byte) string {
	t.Helper()
	text, err := dynamic.Decode(m.schema, m.table, b, dynamic.Options{Defaults: true})
	if err != nil {
		t.Fatalf("%s (%s): %v", m.table.Name, m.origin, err)
	}
	return string(text)
}

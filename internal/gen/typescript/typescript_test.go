package typescript

import (
	"bytes"
	"encoding/json"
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

// project is a folder with the runtime's source and generated modules.
type project struct {
	t        *testing.T
	dir      string
	messages []message
}

// message goes through generated code, and must keep its meaning.
type message struct {
	Module, Table string
	Message       []byte

	schema *schema.Schema
	origin string
}

func TestAwkwardSchemasAndTheCorpusCompileAndAgreeWithTheDynamicCodec(t *testing.T) {
	p := newProject(t)
	for _, name := range []string{"names", "text", "namespaces", "keys"} {
		p.add(name, name+"\n\u2028*/.fbs", load(t, filepath.Join("..", "golang", "testdata", name+".fbs")), 20)
	}
	p.add("clashes", "clashes.fbs", load(t, filepath.Join("testdata", "clashes.fbs")), 20)
	p.add("everything", "everything.fbs", load(t, filepath.Join(testenv.Root(), "testdata", "schemas", "everything.fbs")), 50)
	p.add("forms", "forms.fbs", load(t, filepath.Join(testenv.Root(), "testdata", "schemas", "forms.fbs")), 50)
	p.add("nothing", "nothing.fbs", new(schema.Schema), 0)
	p.add("enum", "enum.fbs", parse(t, "enum E : byte { A }"), 0)
	p.add("struct", "struct.fbs", parse(t, "/// a\ufeffb\u202ec\x1b\u2028d\nstruct S { n: int; }"), 0)
	t.Run("add the corpus", func(t *testing.T) {
		refused := 0
		for i, root := range testenv.CorpusRoots(t) {
			result, err := idl.Load(root.Path, idl.Options{Includes: root.Includes})
			if err == nil {
				p.add(fmt.Sprintf("root%d", i), root.Name, result.Schema, 1)
			} else if refused++; refused > 3 || !strings.Contains(err.Error(), "64-bit offsets") {
				t.Fatal(err)
			}
		}
	})
	p.check()
}

func TestNamesThatNeedNoChangeKeepThem(t *testing.T) {
	files, err := Generate(parse(t, `table T { user_id: int; userId: long; to_string: bool; }
		table TInit {} rpc_service S { Then(T): T; GetHTTPStatus(T): T; }`), Options{})
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		"userId_: number;", "userId: bigint;", "toString_: boolean;", "type TInit = rt.Empty", "interface TInit_ {",
		"then_(request: TInit_,", "getHTTPStatus(request: T,",
	} {
		if !bytes.Contains(files["index.ts"], []byte(want)) {
			t.Errorf("%q is not in:\n%s", want, files["index.ts"])
		}
	}
}

func load(t *testing.T, path string) *schema.Schema {
	t.Helper()
	result, err := idl.Load(path, idl.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return result.Schema
}

func parse(t *testing.T, text string) *schema.Schema {
	t.Helper()
	result, err := idl.Load("test.fbs", idl.Options{ReadFile: func(string) ([]byte, error) { return []byte(text), nil }})
	if err != nil {
		t.Fatal(err)
	}
	return result.Schema
}

// newProject gives the project the runtime's name, so that imports of it lead to the source.
func newProject(t *testing.T) *project {
	p := &project{t: t, dir: t.TempDir()}
	runtime := filepath.Join(testenv.Root(), "runtime", "typescript")
	relay, err := os.ReadFile(filepath.Join("testdata", "relay.js"))
	if err == nil {
		err = os.CopyFS(filepath.Join(p.dir, "src"), os.DirFS(filepath.Join(runtime, "src")))
	}
	if err != nil {
		t.Fatal(err)
	}
	p.write("relay.js", relay)
	p.write("package.json", []byte(`{"name": "@pluginart/runtime", "type": "module", "exports": {"./generated": "./out/src/generated.js"}}`))
	p.write("tsconfig.json", fmt.Appendf(nil, `{"extends": %q, "include": ["*/index.ts"], "exclude": ["src"], "compilerOptions": {
		"rootDir": ".", "outDir": "out", "composite": false, "tsBuildInfoFile": null, "sourceMap": false, "removeComments": true,
		"noUnusedLocals": true, "noUnusedParameters": true, "typeRoots": [%q]}}`,
		filepath.Join(runtime, "tsconfig.json"), filepath.Join(testenv.Root(), "node_modules", "@types")))
	return p
}

func (p *project) write(name string, data []byte) {
	path := filepath.Join(p.dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		p.t.Error(err)
	}
	if err := os.WriteFile(path, data, 0o644); err != nil {
		p.t.Error(err)
	}
}

// add generates a module, and random messages of each of its tables.
func (p *project) add(module, source string, s *schema.Schema, seeds uint64) {
	files, err := Generate(s, Options{Source: source})
	if err != nil {
		p.t.Errorf("%s: %v", source, err)
	}
	for name, data := range files {
		p.write(filepath.Join(module, name), data)
	}
	for _, table := range s.Tables {
		for seed := range seeds {
			origin := fmt.Sprintf("%s of %s, seed %d", table.Name, source, seed)
			p.messages = append(p.messages, message{module, table.Name, dynamictest.Message(p.t, s, table, seed), s, origin})
		}
	}
}

func (p *project) run(stdin []byte, program string, args ...string) []byte {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(p.t.Context(), testenv.Tool(p.t, program), args...)
	cmd.Dir, cmd.Stdin, cmd.Stderr = p.dir, bytes.NewReader(stdin), &stderr
	out, err := cmd.Output()
	if err != nil {
		p.t.Fatalf("%s: %v\n%s%s", program, err, out, &stderr)
	}
	return out
}

// check compiles every module, and has it decode, encode and print its messages.
func (p *project) check() {
	p.run(nil, "tsc")
	requests, err := json.Marshal(p.messages)
	if err != nil {
		p.t.Fatal(err)
	}
	var replies []struct {
		Message []byte
		JSON    string
	}
	if err := json.Unmarshal(p.run(requests, "node", "relay.js"), &replies); err != nil || len(replies) != len(p.messages) {
		p.t.Fatalf("%d replies to %d messages: %v", len(replies), len(p.messages), err)
	}
	for i, m := range p.messages {
		want := m.meaning(p.t, m.Message)
		for what, got := range map[string]string{"bytes": m.meaning(p.t, replies[i].Message), "JSON": replies[i].JSON} {
			if got != want {
				p.t.Fatalf("the %s of %s:\ngot  %s\nwant %s", what, m.origin, got, want)
			}
		}
	}
	p.t.Logf("%d messages came back unchanged", len(p.messages))
}

func (m message) meaning(t *testing.T, b []byte) string {
	text, err := dynamic.Decode(m.schema, m.schema.Table(m.Table), b, dynamic.Options{Defaults: true})
	if err != nil {
		t.Fatalf("%s: %v", m.origin, err)
	}
	return string(text)
}

package manifest

import (
	"bytes"
	"encoding/json"
	"flag"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/pluginart/pluginart/internal/testenv"
)

var update = flag.Bool("update", false, "write docs/pluginart.schema.json")

var schemaPath = filepath.Join(testenv.Root(), "docs", "pluginart.schema.json")

// samples has a value of each kind that TOML has.
var samples = []struct{ kind, text string }{
	{"boolean", "true"}, {"integer", "0"}, {"number", "0.5"}, {"string", `"a"`},
	{"array", `["a"]`}, {"array", "[{}]"}, {"object", "{}"}, {"object", `{ a = "a" }`},
}

// shapeOf returns what a reader takes, or nil if it refuses all.
func shapeOf(read func(value)) shape {
	var shapes []shape
	for _, sample := range samples {
		root, _ := new(document).parse("v = " + sample.text)
		v := root.table()["v"]
		v.probe = &probe{inner: new(probe)}
		if read(v); len(v.doc.problems) == 0 {
			v.declare(shape{"type": sample.kind}) // It looked at the value itself, and took it.
		}
		if s := v.probe.shape; s == nil || s["type"] != nil && s["type"] != sample.kind {
			continue
		}
		s := v.probe.result()
		// Of two for one type, the fuller one saw further in.
		if i := slices.IndexFunc(shapes, func(other shape) bool { return other["type"] == s["type"] }); i < 0 {
			shapes = append(shapes, s)
		} else if len(marshal(s)) > len(marshal(shapes[i])) {
			shapes[i] = s
		}
	}
	switch len(shapes) {
	case 0:
		return nil
	case 1:
		return shapes[0]
	}
	return shape{"anyOf": shapes}
}

func (p *probe) result() shape {
	if p == nil || p.shape == nil {
		return nil
	}
	s, inner := maps.Clone(p.shape), p.inner.result()
	switch {
	case p.readers != nil:
		properties := map[string]shape{}
		for name, read := range p.readers {
			if property := shapeOf(read); property != nil {
				properties[name] = property
			}
		}
		s["properties"], s["additionalProperties"] = properties, false
	case inner != nil && s["type"] == "array":
		s["items"] = inner
	case inner != nil:
		s["additionalProperties"] = inner
	}
	return s
}

func marshal(s shape) []byte {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(s); err != nil {
		panic(err)
	}
	return out.Bytes()
}

var (
	codeSpan = regexp.MustCompile("`\\[*(\\w+)\\]*`")
	link     = regexp.MustCompile(`\[([^][]+)\]\([^)]+\)`)
)

// meanings returns what the manual's tables say of each key, by "table.key".
func meanings(t *testing.T) map[string]string {
	text, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "manifest.md"))
	if err != nil {
		t.Fatal(err)
	}
	found, table := map[string]string{}, ""
	for line := range strings.Lines(string(text)) {
		if heading := codeSpan.FindStringSubmatch(line); strings.HasPrefix(line, "## ") && heading != nil {
			table = heading[1]
		} else if strings.HasPrefix(line, "| `") {
			cells := strings.Split(strings.TrimSpace(line), "|")
			meaning := link.ReplaceAllString(strings.TrimSpace(cells[len(cells)-2]), "$1")
			if len(cells) == 5 && strings.TrimSpace(cells[2]) != "" {
				meaning += " (" + strings.Replace("default: "+strings.TrimSpace(cells[2]), "default: required", "required", 1) + ")"
			}
			for _, key := range codeSpan.FindAllStringSubmatch(cells[1], -1) {
				found[table+"."+key[1]] = meaning
			}
		}
	}
	return found
}

func jsonSchema(t *testing.T) []byte {
	root, meaning := shapeOf(new(Manifest).read), meanings(t)
	root["$schema"], root["title"], root["required"] = "http://json-schema.org/draft-07/schema#", FileName, []string{"version"}
	for table, s := range root["properties"].(map[string]shape) {
		if items, ok := s["items"].(shape); ok {
			s = items
		}
		if key, ok := map[string]string{"contracts": "schema", "plugins": "name", "discover": "path"}[table]; ok {
			s["required"] = []string{key}
		}
		properties, _ := s["properties"].(map[string]shape)
		for key, property := range properties {
			for _, name := range []string{"plugins." + key, table + "." + key} {
				if meaning[name] != "" {
					property["description"] = meaning[name]
				}
			}
			if property["description"] == nil {
				t.Errorf("docs/manifest.md has no row for %s.%s", table, key)
			}
		}
	}
	return marshal(root)
}

func TestTheJSONSchemaIsCurrent(t *testing.T) {
	want := jsonSchema(t)
	if *update {
		if err := os.WriteFile(schemaPath, want, 0o666); err != nil {
			t.Fatal(err)
		}
	}
	if got, _ := os.ReadFile(schemaPath); !bytes.Equal(got, want) {
		t.Error("docs/pluginart.schema.json is out of date; run `make generate`")
	}
}

func TestTheJSONSchemaAgreesWithTheReader(t *testing.T) {
	compiler := jsonschema.NewCompiler()
	doc, err := jsonschema.UnmarshalJSON(bytes.NewReader(jsonSchema(t)))
	if err == nil {
		err = compiler.AddResource("manifest.json", doc)
	}
	if err != nil {
		t.Fatal(err)
	}
	schema := compiler.MustCompile("manifest.json")
	validate := func(text string) error {
		var data shape
		if _, err := toml.Decode(text, &data); err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		doc, _ := jsonschema.UnmarshalJSON(bytes.NewReader(marshal(data)))
		return schema.Validate(doc)
	}
	if err := validate(full); err != nil {
		t.Error(err)
	}
	// It may know less than the reader, but must never refuse what that takes.
	values := strings.Fields(`true 0 1 70 7000000 0.5 "" "a" "0" "1h30m" "64MiB" "7m" "exact" "a:1" [] ["a"] ["a:1"] {} {a="b"} {cpus=1} {memory="1g"}`)
	for key := range pluginKeys {
		for _, source := range []string{`path = "p"`, `image = "i"`, `address = "localhost:1"`} {
			for _, value := range values {
				text := "version = 1\n[[plugins]]\n" + key + " = " + value + "\n"
				for _, line := range []string{`name = "a"`, source} {
					if !strings.HasPrefix(line, key+" ") {
						text += line + "\n"
					}
				}
				if _, err := Parse("m", text); err == nil && validate(text) != nil {
					t.Errorf("%s\n%v", text, validate(text))
				}
			}
		}
	}
	for _, line := range []string{
		`lazy = "yes"`, `lasy = true`, `instances = 0`, `transport = "pigeon"`, `idle_timeout = 5`, `startup_timeout = "soon"`,
		`build = "make"`, `args = [1]`, `env = { A = 1 }`, `tls = { cart = "a" }`, `sha256 = "abc"`, `type = "wasm"`,
		"[defaults]\npath = \"p\"", "[[contracts]]\ngo = \"gen\"", "[cache]\nmax_bytes = \"much\"",
	} {
		if validate("version = 1\n[[plugins]]\nname = \"a\"\npath = \"p\"\n"+line) == nil {
			t.Errorf("the schema takes %s", line)
		}
	}
}

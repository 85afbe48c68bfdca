package manifest

import (
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func TestSandboxAndMemoryOfAProgram(t *testing.T) {
	dir := t.TempDir()
	const defaults = "[defaults]\nsandbox = { network = true }\nresources = { memory = '64m', cpus = 1 }"
	for _, c := range []struct {
		keys    string
		sandbox *Sandbox
		refused bool
		memory  int64
	}{
		{keys: ""},
		{keys: "sandbox = false", refused: true},
		{keys: "sandbox = true", sandbox: &Sandbox{}},
		{keys: "resources.memory = '32m'", memory: 32 << 20},
		{keys: "[defaults]\nresources.memory = '64m'"},
		{keys: defaults, sandbox: &Sandbox{Network: true}, memory: 64 << 20},
		{keys: "sandbox = true\n" + defaults, sandbox: &Sandbox{}, memory: 64 << 20},
		{keys: "sandbox = false\n" + defaults, refused: true},
		{
			keys:    "sandbox = { read = ['docs'], write = ['a/b'], subprocesses = true }",
			sandbox: &Sandbox{Read: []string{filepath.Join(dir, "docs")}, Write: []string{filepath.Join(dir, "a", "b")}, Subprocesses: true},
		},
	} {
		p := load(t, dir, []byte(plugin+"path = 'x'\n"+c.keys)).Plugins[0]
		if !reflect.DeepEqual(p.Sandbox, c.sandbox) || p.NoSandbox != c.refused || p.Resources != (Resources{Memory: c.memory}) {
			t.Errorf("%s\ngives %+v, %v, %+v", c.keys, p.Sandbox, p.NoSandbox, p.Resources)
		}
	}
}

func TestMistakesInASandbox(t *testing.T) {
	for keys, want := range map[string]string{
		"path = 'x'\nsandbox = 'yes'":          "m:5: sandbox: expected true, false or a table",
		"path = 'x'\nsandbox.read = 'docs'":    "m:5: sandbox.read: expected a list",
		"path = 'x'\nsandbox.write = ['']":     "m:5: sandbox.write: the string is empty",
		"path = 'x'\nsandbox.netwrok = true":   `m:5: sandbox.netwrok: unknown key; did you mean "network"?`,
		"path = 'x'\nsandbox.network = 'none'": "m:5: sandbox.network: expected true or false",
		"image = 'x'\nsandbox = true":          "m:5: sandbox: this key is for binary",
	} {
		if _, err := Parse("m", plugin+keys); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot  %v\nwant %s", keys, err, want)
		}
	}
}

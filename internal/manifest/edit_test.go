package manifest

import (
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func TestAddPluginAppendsAndRemovePluginTakesItBack(t *testing.T) {
	args := []string{"a\"b\\c\n\x7f", "\U0001F600\uFFFD"}
	for _, before := range []string{full, "", "# mine"} {
		after, err := AddPlugin(FileName, before, "new", Key{"path", "./bin/é x"}, Key{"args", args})
		if err != nil || !strings.HasPrefix(after, before) {
			t.Fatalf("%q, %v", after, err)
		}
		dir := t.TempDir()
		p, err := load(t, dir, []byte(after)).Plugin("new")
		if err != nil || p.Path != filepath.Join(dir, "bin", "é x") || !reflect.DeepEqual(p.Args, args) {
			t.Errorf("%+v, %v", p, err)
		}
		if again, err := RemovePlugin(FileName, after, "new"); err != nil || before == full && again != full {
			t.Errorf("%q, %v", again, err)
		}
	}
}

func TestAddPluginRefusesWhatWouldNotLoad(t *testing.T) {
	for _, c := range []struct{ text, name, path, want string }{
		{full, "far", "x", `a plugin is already named "far"`},
		{full, "two words", "x", "is not a name"},
		{full, "p", "\xe9", "not UTF-8"},
		{"version = 1\nplugins = []", "p", "x", "use [[plugins]] tables"},
		{"version = ", "p", "x", "pluginart.toml:1:"},
	} {
		if _, err := AddPlugin(FileName, c.text, c.name, Key{"path", c.path}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestSetKeysWritesInTheWayOfTheEntry(t *testing.T) {
	const head, tail = "version = 1\n[[plugins]]\nname = 'a'\npath = 'a'\n[[plugins]] # b\n  name = 'b'\n", "\n# next\n[[plugins]]\nname = 'c'\npath = 'c'"
	env := Key{"env", []Key{{"A", "1"}, {"B", "2"}}}
	for before, want := range map[string]string{
		"  path  =  'b' # é \xe9\n":                   "  path  =  \"x\" # é \xe9\n  env = { A = \"1\", B = \"2\" }\n",
		"env = {A='0'} # why\npath = '''\nb'''\n":     "env = { A = \"1\", B = \"2\" } # why\npath = \"x\"\n",
		"env.A = '0'\npath = 'b'\n":                   "env.A = \"1\"\nenv.B = \"2\"\npath = \"x\"\n",
		"path = 'b'\n[plugins.env]\n# why\nB = '0'\n": "path = \"x\"\n[plugins.env]\n# why\nB = \"2\"\nA = \"1\"\n",
		"path = 'b'\n[plugins.config]\nenv = 1\n":     "path = \"x\"\nenv = { A = \"1\", B = \"2\" }\n[plugins.config]\nenv = 1\n",
	} {
		if got, err := SetKeys(FileName, head+before+tail, "b", Key{"path", "x"}, env); got != head+want+tail {
			t.Errorf("from %q: got %q, %v", before, got, err)
		}
	}
	if got, err := SetKeys(FileName, head+"path = 'b'"+tail, "c", Key{"lazy", true}); !strings.HasSuffix(got, "'c'\nlazy = true\n") {
		t.Errorf("with no last line end: got %q, %v", got, err)
	}
}

func TestRemovePluginTakesItsTablesAndNothingElse(t *testing.T) {
	const before = "version = 1\n\n[[plugins]]\nname = 'a'\n# its own\npath = 'a'\n\n# room\n[cache]\n[plugins.env]\nA = '''\n[[plugins]]'''\n\n# b\n[[plugins]]\nname = 'b'\npath = 'b'\n"
	const want = "version = 1\n\n# room\n[cache]\n\n# b\n[[plugins]]\nname = 'b'\npath = 'b'\n"
	if got, err := RemovePlugin(FileName, before, "a"); got != want {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := RemovePlugin(FileName, before+"calls = ['a']\n", "a"); err == nil {
		t.Error("removed a plugin that another calls")
	}
}

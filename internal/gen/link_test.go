package gen

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAddingTheRuntimeChangesNothingElse(t *testing.T) {
	const (
		need   = `"pluginart-runtime==0+copy"`
		uv     = `pluginart-runtime = { path = "third_party/pluginart-python", editable = true }` + "\n"
		poetry = `pluginart-runtime = { path = "third_party/pluginart-python", develop = true }` + "\n"
		node   = `"@pluginart/runtime": "file:third_party/pluginart-typescript"`
	)
	for _, c := range []struct{ file, before, after, failure string }{
		{"requirements.txt", "six", "six\n./third_party/pluginart-python\n", ""},
		{"requirements.txt", "\uFEFFsix\r\n", "\uFEFFsix\r\n./third_party/pluginart-python\r\n", ""},
		{"requirements.txt", "s\x00", "", "not UTF-8"},
		{"pyproject.toml", "[project]\ndependencies = []", "[project]\ndependencies = [" + need + "]\n\n[tool.uv.sources]\n" + uv, ""},
		{"pyproject.toml", "[project]\ndependencies = ['six']\n[tool.uv.sources] # ours\n", "[project]\ndependencies = [" + need + ", 'six']\n[tool.uv.sources] # ours\n" + uv, ""},
		{"pyproject.toml", "[project]\ndependencies = [ # why\n    'six',\n]\n", "[project]\ndependencies = [ # why\n    " + need + ",\n    'six',\n]\n\n[tool.uv.sources]\n" + uv, ""},
		{"pyproject.toml", "[project]\n[x]\ndependencies = []\n", "[project]\ndependencies = [" + need + "]\n[x]\ndependencies = []\n\n[tool.uv.sources]\n" + uv, ""},
		{"pyproject.toml", "[tool.poetry.dependencies]\nsix = '*'\n", "[tool.poetry.dependencies]\n" + poetry + "six = '*'\n", ""},
		{"pyproject.toml", "project = { dependencies = [] }\n", "", "cannot edit it"},
		{"pyproject.toml", "[tool.ruff]\n", "", "add a [project] table"},
		{"pyproject.toml", "[project", "", "pyproject.toml: toml"},
		{"package.json", "{\n\t\"name\": \"a\"\n}\n", "{\n\t\"name\": \"a\",\n\t\"dependencies\": {\n\t\t" + node + "\n\t}\n}\n", ""},
		{"package.json", `{"x": {"dependencies": {}}, "dependencies": {"a": "1"}}`, `{"x": {"dependencies": {}}, "dependencies": {` + "\n    " + node + `,"a": "1"}}`, ""},
		{"package.json", `{"dependencies": {}}`, `{"dependencies": {` + "\n    " + node + "\n  }}", ""},
		{"package.json", `{"dependencies": {"@pluginart/runtime": "file:../x"}}`, "", "remove that"},
		{"package.json", `null`, "", "not a JSON object"},
	} {
		path, lang, p := filepath.Join(t.TempDir(), c.file), Python, new(Plan)
		if c.file == "package.json" {
			lang = TypeScript
		}
		if err := os.WriteFile(path, []byte(c.before), 0o644); err != nil {
			t.Fatal(err)
		}
		for range 2 { // The second time finds nothing to do.
			_, err := lang.addLink(p, filepath.Dir(path))
			got, _ := p.Read(path)
			if c.failure != "" && (err == nil || !strings.Contains(err.Error(), c.failure)) || c.failure == "" && (err != nil || string(got) != c.after) {
				t.Errorf("%q became %q, with the error %v", c.before, got, err)
			}
		}
	}
}

package python

import (
	"flag"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/testenv"
)

var (
	lintCorpus = flag.Bool("corpus.lint", false, "run mypy and ruff on the corpus's generated code too")
)

func TestAwkwardSchemasTypeCheckAndAgreeWithTheDynamicCodec(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	for _, name := range []string{"names", "text", "namespaces", "keys"} {
		p.add("go_"+name, name+"\"\"\"\n\\.fbs", load(t, "..", "golang", "testdata", name+".fbs"), 20)
	}
	p.add("names", "names.fbs", load(t, "testdata", "names.fbs"), 20)
	p.add("everything", "everything.fbs", load(t, testenv.Root(), "testdata", "schemas", "everything.fbs"), 200)
	p.add("forms", "forms.fbs", load(t, testenv.Root(), "testdata", "schemas", "forms.fbs"), 50)
	p.add("nothing", "nothing.fbs", new(schema.Schema), 0)
	p.check()
	p.lint()
	p.run(nil, "python", "-c", `
import go_text, names
assert go_text.M.__doc__.startswith('matches logs/*/today and """ and \\u and'), go_text.M.__doc__
assert go_text.M().s == 'a"b\x60\n\\ \u2028 %d'
assert names.Text.__doc__ == 'coding: latin-1 \u00e9 \\N{DASH} ends in a quote"', ascii(names.Text.__doc__)
job = names.Job(user_id=1, user_id_=2, class_=3, self=4)
assert (job.user_id, job.user_id_, job.class_, job.self) == (1, 2, 3, 4)
`)
}

func TestCorpusImportsAndAgreesWithTheDynamicCodec(t *testing.T) {
	t.Parallel()
	p, refused := newProject(t), 0
	for i, root := range testenv.CorpusRoots(t) {
		result, err := idl.Load(root.Path, idl.Options{Includes: root.Includes})
		if err != nil {
			if refused++; refused > 3 || !strings.Contains(err.Error(), "64-bit offsets") {
				t.Fatal(err)
			}
			continue
		}
		s, pkg := result.Schema, fmt.Sprintf("root%d", i)
		p.add(pkg, root.Name, s, 1)
		if root.Name == "flatbuffers/tests/monster_test.fbs" {
			dir := filepath.Dir(root.Path)
			want, err := dynamic.Encode(s, s.Root, read(t, dir, "monsterdata_test.json"))
			if err != nil {
				t.Fatal(err)
			}
			p.messages = append(p.messages, message{"monsterdata_test.mon", pkg, s, s.Root, read(t, dir, "monsterdata_test.mon"), want})
		}
	}
	p.check()
	if *lintCorpus {
		p.lint()
	}
}

func TestFlatcReadsWhatPythonWrites(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	// flatc 2.0.8 will not print the union Mixed.
	path, text := filepath.Join(p.dir, "stock.fbs"), read(t, testenv.Root(), "testdata", "schemas", "everything_flatc2.fbs")
	write(t, path, regexp.MustCompile(`(?m)^.*\bMixed\b.*$`).ReplaceAll(text, nil))
	s := load(t, path)
	p.add("stock", "stock.fbs", s, 0)
	for seed := range uint64(20) {
		p.messages = append(p.messages, forFlatc(t, "stock", s, seed))
	}
	args := []string{"--json", "--strict-json", "--raw-binary", path, "--"}
	for i, reply := range p.check() {
		for name, data := range map[string][]byte{"go": p.messages[i].in, "python": reply} {
			args = append(args, fmt.Sprint(name, i, ".bin"))
			write(t, filepath.Join(p.dir, args[len(args)-1]), data)
		}
	}
	p.run(nil, "flatc", args...)
	for i := range p.messages {
		// Back through our reader, since flatc tells an empty vector from an absent one.
		text := func(name string) string {
			data, err := dynamic.Encode(s, s.Root, read(t, p.dir, fmt.Sprint(name, i, ".json")))
			if err != nil {
				t.Fatal(err)
			}
			return p.messages[i].meaning(t, data)
		}
		if got, want := text("python"), text("go"); got != want {
			t.Fatalf("seed %d:\ngot  %s\nwant %s", i, got, want)
		}
	}
}

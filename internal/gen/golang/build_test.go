package golang

import (
	"path/filepath"
	"testing"

	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/testenv"
)

func TestAwkwardSchemasBuildAndAgreeWithTheDynamicCodec(t *testing.T) {
	t.Parallel()
	m := newModule(t)
	for _, name := range []string{"names", "text", "namespaces", "keys"} {
		m.add(name, name+" +build\n.fbs", load(t, filepath.Join("testdata", name+".fbs")), 20)
	}
	m.add("everything", "everything.fbs", load(t, filepath.Join(testenv.Root(), "testdata", "schemas", "everything.fbs")), 100)
	m.add("forms", "forms.fbs", load(t, filepath.Join(testenv.Root(), "testdata", "schemas", "forms.fbs")), 30)
	m.add("nothing", "nothing.fbs", new(schema.Schema), 0)
	m.add("lone", "lone.fbs", parse(t, "enum E : byte { A }"), 0)
	m.add("bytes", "bytes.fbs", parse(t, "/// a\ufeffb\u202ec\x1b\u2028func\ntable T {}"), 1)
	m.check()
}

func TestStockAccessorsReadOurMessages(t *testing.T) {
	t.Parallel()
	m := newModule(t)
	m.write("stock.fbs", readFile(t, "testdata", "stock.fbs"))
	m.run(nil, "flatc", "--go", "--gen-object-api", "stock.fbs")
	m.generate("ours", "stock.fbs", load(t, filepath.Join("testdata", "stock.fbs")))
	m.write("main.go", readFile(t, "testdata", "stock.go"))
	const want = `crate Calm true 1.5 -2 1 bolt 0 Part nut 1152921504606846976 w 0
<nil> true
required field stock.Box.extra is missing
required field stock.Box.extra is missing
`
	if got := string(m.run(nil, "go", "run", ".")); got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
}

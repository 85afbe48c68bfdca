package dynamic_test

import (
	"path/filepath"
	"testing"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/testenv"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func schemaPath(name string) string {
	return filepath.Join(testenv.Root(), "testdata", "schemas", name)
}

func everything() *schema.Schema {
	return must(idl.Load(schemaPath("everything.fbs"), idl.Options{})).Schema
}

// codecOf is a schema with the table that a test works on.
type codecOf struct {
	s     *schema.Schema
	table *schema.Table
}

func in(s *schema.Schema, table string) codecOf { return codecOf{s, must(dynamic.FindTable(s, table))} }

// parse returns the codec of table M in a schema.
func parse(text string) codecOf { return in(must(idl.ParseString("test.fbs", text)), "M") }

func (c codecOf) encode(t testing.TB, text string) []byte {
	t.Helper()
	buf, err := dynamic.Encode(c.s, c.table, []byte(text))
	if err != nil {
		t.Fatalf("encoding %.2000s: %v", text, err)
	}
	return buf
}

func (c codecOf) decode(t testing.TB, buf []byte) string {
	t.Helper()
	text, err := dynamic.Decode(c.s, c.table, buf, dynamic.Options{})
	if err != nil {
		t.Fatalf("decoding a %s: %v", c.table.Name, err)
	}
	return string(text)
}

func equal(t testing.TB, what, got, want string) {
	t.Helper()
	if got == want {
		return
	}
	same := 0
	for same < min(len(got), len(want)) && got[same] == want[same] {
		same++
	}
	from := max(same-100, 0)
	t.Errorf("%s, from byte %d:\n got %.300s\nwant %.300s", what, from, got[from:], want[from:])
}

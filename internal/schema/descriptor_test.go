package schema_test

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/compat"
	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/testenv"
)

var update = flag.Bool("update", false, "rewrite the golden canonical form")

func everything(t testing.TB) *schema.Schema {
	t.Helper()
	loaded, err := idl.Load(filepath.Join(testenv.Root(), "testdata", "schemas", "everything.fbs"), idl.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return loaded.Schema
}

func parse(t testing.TB, text string) *schema.Schema {
	t.Helper()
	s, err := idl.ParseString("a.fbs", text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// The golden file has a line break before each declaration, for the sake of diffs.
func TestTheCanonicalFormIsPinned(t *testing.T) {
	path, got := filepath.Join("testdata", "everything.canonical.json"), everything(t).Canonical()
	if *update {
		if err := os.WriteFile(path, append(bytes.ReplaceAll(got, []byte(`{"name"`), []byte("\n"+`{"name"`)), '\n'), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	golden, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if strings.NewReplacer("\r", "", "\n", "").Replace(string(golden)) != string(got) {
		t.Errorf("the canonical form changed, and with it the hash of deployed contracts:\n%s", got)
	}
}

func TestTheManualsExampleIsRight(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "contracts.md"))
	if err != nil {
		t.Fatal(err)
	}
	block := func(language string) string {
		_, text, _ := strings.Cut(string(manual), "```"+language)
		text, _, _ = strings.Cut(text, "```")
		return text
	}
	var want bytes.Buffer
	if err := json.Compact(&want, []byte(block("json"))); err != nil {
		t.Fatal(err)
	}
	if got := parse(t, block("fbs")).Descriptor(); string(got) != want.String() {
		t.Errorf("got %s", got)
	}
}

func TestTextIsEscapedAsSpecified(t *testing.T) {
	got := parse(t, `table T { s: string = "<&>/\"\\\b\f\n\r\t\u0001\u007f\u00e9\u2028\ud83d\ude42"; }`).Canonical()
	if want := `"default":"<&>/\"\\\b\f\n\r\t\u0001\u007f\u00e9\u2028\ud83d\ude42"`; !strings.Contains(string(got), want) {
		t.Errorf("got %s", got)
	}
}

func TestADescriptorReadsBackTheSame(t *testing.T) {
	s := everything(t)
	again, err := schema.ParseDescriptor(s.Descriptor())
	if err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(again.Descriptor(), s.Descriptor()) || !bytes.Equal(again.Canonical(), s.Canonical()) {
		t.Errorf("got %s", again.Descriptor())
	}
}

const small = `enum E : byte { A, B }
struct P { x: byte; y: [int:2]; }
struct Q { p: P; }
union U { P, Q }
table T { n: short = 7; s: string; u: U; v: [E]; }
rpc_service S { Get(T): T; }
root_type T; file_identifier "ABCD";`

// lies are edits to the descriptor of small.
var lies = []struct{ from, to, want string }{
	{`"format":1`, `"format":2`, "upgrade"},
	{`"format":1,`, ``, `no "format"`},
	{`"ABCD"`, `"ABC"`, "3 bytes"},
	{`"root":"T"`, `"root":"P"`, `no table "P"`},
	{`"enums":[`, `"enums":[{},`, "no name"},
	{`"enums":[`, `"enums":7,"x":[`, "want a list"},
	{`"name":"Get"`, `"name":"Get()"`, "not a valid name"},
	{`"name":"Get"`, `"name":"Get\n"`, "not a valid name"},
	{`"name":"Get"`, `"name":"` + strings.Repeat("a", schema.MaxNameBytes+1) + `"`, "not a valid name"},
	{`"name":"B"`, `"name":"A"`, "declared twice"},
	{`"name":"s"`, `"name":"u_type"`, "declared twice"},
	{`"base":"int8"`, `"base":"float32"`, "not an integer type"},
	{`"B","value":"1"`, `"B","value":"128"`, "not a value of type int8"},
	{`"B","value":"1"`, `"B","value":"-1"`, "ascending"},
	{`"P","value":"1"`, `"P","value":"0"`, "tag 0"},
	{`"2","type":{"kind":"struct","name":"Q"}`, `"2","type":{"kind":"int8"}`, "not a table, struct or string"},
	{`"size":12`, `"size":0`, "not between"},
	{`"size":12`, `"size":16`, "fields take 12"},
	{`"align":4`, `"align":3`, "power of two"},
	{`"align":4`, `"align":2`, "too small"},
	{`"offset":4`, `"offset":-4`, "belongs at 4"},
	{`"len":2`, `"len":-1`, "length -1"},
	{`"offset":0,"type":{"kind":"int8"}`, `"offset":0,"type":{"kind":"string"}`, "cannot hold"},
	{`"offset":0,"type":{"kind":"struct","name":"P"}`, `"offset":0,"type":{"kind":"struct","name":"Q"}`, "contains itself"},
	{`"id":1`, `"id":0`, "next free one is 1"},
	{`"id":3`, `"id":2`, "next free one is 3"},
	{`"default":"7"`, `"default":"70000"`, "not a value of type int16"},
	{`"default":"7"`, `"required":true`, "cannot be required"},
	{`"default":"7"`, `"hash":"fnv1_32"`, "not a hash"},
	{`"default":"7"`, `"flexbuffer":true`, "nested buffer"},
	{`"id":4`, `"id":4,"force_align":1000000`, "power of two"},
	{`"kind":"string"`, `"kind":"text"`, "unknown kind"},
	{`"kind":"string"`, `"kind":"vector"`, "needs an element"},
	{`"kind":"vector"`, `"kind":"array","len":1`, "only a struct"},
	{`"request":"T"`, `"request":""`, "no table"},
}

func TestADescriptorIsNotTrusted(t *testing.T) {
	text := string(parse(t, small).Descriptor())
	for _, lie := range lies {
		_, err := schema.ParseDescriptor([]byte(strings.Replace(text, lie.from, lie.to, 1)))
		if !strings.Contains(fmt.Sprint(err), lie.want) {
			t.Errorf("%.60s: got %v, want %q", lie.to, err, lie.want)
		}
	}
	if _, err := schema.ParseDescriptor(make([]byte, schema.MaxDescriptorBytes+1)); !strings.Contains(fmt.Sprint(err), "limit") {
		t.Errorf("got %v for too large a descriptor", err)
	}
}

func TestUnknownKeysAreIgnoredAndDocsAreCleaned(t *testing.T) {
	s, err := schema.ParseDescriptor([]byte(`{"format":1,"later":[1],"tables":[{"name":"T","later":{},"doc":"a\u001b[2J\nb"}]}`))
	if err != nil {
		t.Fatal(err)
	}
	if got := s.Table("T").Doc; got != "a\ufffd[2J\nb" {
		t.Errorf("got %q", got)
	}
}

// FuzzParseDescriptor checks that whatever is accepted is stable, and safe for what a host does with it.
func FuzzParseDescriptor(f *testing.F) {
	known := parse(f, small)
	f.Add(everything(f).Canonical())
	for _, lie := range lies {
		f.Add(bytes.Replace(known.Descriptor(), []byte(lie.from), []byte(lie.to), 1))
	}
	f.Add(known.Descriptor())
	message, err := dynamic.Encode(known, known.Root, []byte(`{n: 1, s: "s", u_type: P, u: {x: 1, y: [2, 3]}, v: [B]}`))
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := schema.ParseDescriptor(data)
		if err != nil {
			return
		}
		again, err := schema.ParseDescriptor(s.Canonical())
		if err != nil || !bytes.Equal(again.Canonical(), s.Canonical()) {
			t.Fatalf("%s did not read back: %v", s.Canonical(), err)
		}
		if findings := compat.Compare(s, again); len(findings) > 0 {
			t.Fatalf("it differs from itself: %v", findings)
		}
		compat.Compare(known, s)
		for _, table := range s.Tables {
			if text, err := dynamic.Decode(s, table, message, dynamic.Options{Defaults: true}); err == nil {
				_, _ = dynamic.Encode(s, table, text) // Only a panic would be wrong.
			}
		}
	})
}

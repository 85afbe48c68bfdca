package manifest

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"
)

// In these texts, a key that ends in a number, and a whole number, name their own line.
var layouts = []string{
	"# a = [\n\na3 = 3 # \"\n[t4] # ]\n  b5 = '#'\n",
	"a1 = \"\"\"\nb = 0\n[c] \\\"\"\" \\\n\"\"\"\"\"\nb5 = '''\n# \\'''''\nc7 = \"\\\\\"\nd8 = '\\'\ne9 = ''\nf10 = \"\"\"\"\"\"",
	"a1 = [ # ],\n2, '],',\n\n[4,\n5], \"\"\"\n\"\"\", 6,\n]\nb8 = []",
	"a1.b1 = 1\na1 . 'c.2' = 2\n\"a\\u0031\".\"=\\\"3\" = 3\n[ 'a1' . \"]4\" ]\n5.x5 = 5\n'' = 6",
	"a1 = { b1 = { c1.d1 = 1 }, e1 = [\n2], f2 = {} }\ng3 = {\nh4 = 4, # }\ni5 = true,\n}",
	"a1 = [\n{ b2 = 2 },\n{ b3 = [{ c3 = 3 },\n{ c4 = 4 }] }, [{ d4 = 4 }],\n]",
	"[[p1]]\nn = 2\n[p1.t3]\n[[p1]]\nn = 5\n[[p1.q6]]\nn = 7\n[[p1.q6]]\nn = 9\n[u10.v10]\n[u10]\nn = 12",
	"a1 = [[{ '' = 1 },\n{ b2.'' = 2 }], 2]\nc3 = [[{ b3.a.a = 3, '' = 3 }, { b3.'' = 3 }], 3]",
	"a1 = 1979-05-27 07:32:00Z\nb2 = [1979-05-27 , -1.5e+3,\n3]",
}

func checkLines(t *testing.T, v value, name string) {
	t.Helper()
	want := name[len(strings.TrimRight(name, "0123456789")):]
	switch data := v.data.(type) {
	case int64:
		want = fmt.Sprint(data)
	case []any:
		for _, item := range v.list("") {
			checkLines(t, item, "")
		}
	case map[string]any:
		for name, child := range v.table() {
			checkLines(t, child, name)
		}
	}
	if want != "" && want != fmt.Sprint(v.place.line) {
		t.Errorf("%s is on line %d, want %s", v.key, v.place.line, want)
	}
}

func TestEveryKeyAndItemHasItsLine(t *testing.T) {
	for _, text := range layouts {
		for _, text := range []string{text, "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n")} {
			doc := new(document)
			root, ok := doc.parse(text)
			if !ok {
				t.Fatalf("%q: %v", text, doc.err())
			}
			checkLines(t, root, "")
		}
	}
}

var syntaxErrors = []struct{ text, want string }{
	// The decoder accepts these.
	{"a.b = 1\na = 2", "m:2: key a is already defined"},
	{"a = { b = 1 }\na.c = 2", "m:2: key a is already defined"},
	{"a = { b = 1 }\n[a.c]", "m:2: key a already exists as a value"},
	{"a.b = 1\n[a]", "m:2: key a is already defined"},
	{"[a.b]\n[a]\nb.c = 1", "m:3: key b is already defined"},
	{"[[p]]\na.b = 1\n[[p]]\na = 1\na = 2", "m:5: key a is already defined"},
	// The decoder gives these another line.
	{"\n[a\nb = 1", "m:2: "},
	{"\n[[a]\nb = 1", "m:2: "},
	{"\na = \"\\", "m:2: "},
	{"\na = \"\\\nb = 1", "m:2: "},
	{"\r\na = 'x\r\nb = 1", "m:2: "},
	{"a = [\n{ b = 1 },\n]\na = [\n{ b = 1 },\n]", "m:4: key a is already defined"},

	{"\n\x01", "m:2: "},
	{"[a]\n[a]\n=", "m:2: table a already exists"},
	{"a = 01\na = 2", "m:1: "},
	{"a = " + strings.Repeat("9", 1000), "m:1: "},
	{"\na = " + strings.Repeat("{a=", 1000), "m:2: tables and lists are nested"},
	{"\n" + strings.Repeat("a.", 1000) + "a = 1", "m:2: tables and lists are nested"},
}

func TestASyntaxErrorIsOneShortMessageWithItsLine(t *testing.T) {
	for _, c := range syntaxErrors {
		_, err := Parse("m", c.text)
		if got := fmt.Sprint(err); !strings.HasPrefix(got, c.want) || strings.Contains(got, "\n") || len(got) > 400 {
			t.Errorf("%.80q\ngot  %s\nwant %s", c.text, got, c.want)
		}
	}
}

func TestConfigHoldsWhatWasWritten(t *testing.T) {
	type table = map[string]any
	const before = plugin + "path = 'x'\nconfig.a = [1]\n[[plugins]]\nname = 'q'\npath = 'x'\n[plugins.config]\n"
	for text, want := range map[string]any{
		"a.b = 1\na.c = 2":                   table{"b": int64(1), "c": int64(2)},
		"[[plugins.config.a]]\nb = 07:32":    []any{table{"b": "07:32:00"}},
		"a = 07:32:00.500":                   "07:32:00.500",
		"a = 1979-05-27 07:32:00":            "1979-05-27T07:32:00",
		"a = 1979-05-27t07:32:00.50-07:00":   "1979-05-27T07:32:00.5-07:00",
		"a = [1979-05-27T07:32:00z, [], {}]": []any{"1979-05-27T07:32:00Z", []any{}, table{}},
	} {
		m, err := Parse("m", before+text)
		if err != nil {
			t.Fatal(err)
		}
		if got := m.Plugins[1].Config["a"]; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %#v", text, got)
		}
	}
}

// FuzzLocate holds the line finder to the keys that the decoder lists.
func FuzzLocate(f *testing.F) {
	for _, text := range layouts {
		f.Add(text)
		f.Add(strings.ReplaceAll(text, "\n", "\r\n"))
	}
	for _, c := range syntaxErrors {
		f.Add(c.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		text = strings.TrimLeft(strings.ToValidUTF8(text, "?"), "\uFEFF")
		found := locate(text)
		if found.tooDeep > 0 || found.redefined.line > 0 {
			return
		}
		meta, err := toml.Decode(text, new(map[string]any))
		if err != nil {
			return
		}
		if found.malformed > 0 {
			// The decoder miscounts the quotes that follow a backslash.
			if !strings.Contains(text, `\""""""`) {
				t.Fatalf("gave up on line %d", found.malformed)
			}
			return
		}
		lines, paths := strings.Split(text, "\n"), map[string]bool{}
		var walk func(*place, toml.Key)
		walk = func(p *place, path toml.Key) {
			paths[path.String()] = true
			if first, _, _ := strings.Cut(p.raw, "\n"); !strings.Contains(lines[p.line-1], first) {
				t.Errorf("%s is not on line %d", path, p.line)
			}
			if p.form == scalar && decodeScalar(p.raw) == nil {
				t.Errorf("%s: %q is not a value", path, p.raw)
			}
			for name, child := range p.keys {
				walk(child, append(path, name))
			}
			for _, item := range p.items {
				walk(item, path)
			}
		}
		walk(found.root, nil)
		for _, key := range meta.Keys() {
			if !paths[key.String()] {
				t.Errorf("%s has no line", key)
			}
		}
	})
}

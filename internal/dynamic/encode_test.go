package dynamic_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"testing"

	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/dynamic/dynamictest"
)

// roundTrip checks that a random value keeps its bytes through standard JSON.
func (c codecOf) roundTrip(t *testing.T, seed uint64) {
	t.Helper()
	buf := dynamictest.Message(t, c.s, c.table, seed)
	text := c.decode(t, buf)
	if !json.Valid([]byte(text)) {
		t.Fatalf("seed %d: not standard JSON: %s", seed, text)
	}
	if again := c.encode(t, text); !bytes.Equal(again, buf) {
		t.Fatalf("seed %d: a %s changed from\n%s to\n%s", seed, c.table.Name, text, c.decode(t, again))
	}
	full := dynamic.Options{Defaults: true, Indent: "\t"}
	shown := string(must(dynamic.Decode(c.s, c.table, buf, full)))
	equal(t, "with defaults", string(must(dynamic.Decode(c.s, c.table, c.encode(t, shown), full))), shown)
}

func TestRandomValuesSurviveJSON(t *testing.T) {
	c := in(everything(), "")
	for seed := range uint64(300) {
		c.roundTrip(t, seed)
	}
}

func TestValuesKeepTheirMeaning(t *testing.T) {
	s := everything()
	for _, test := range []struct{ table, in, out string }{
		{"Scalars", `{"i8":-128,"i64":-9223372036854775808,"u64":18446744073709551615,"span":"Most","big":"Top"}`, ""},
		{"Scalars", `{"i64":9007199254740993,"f32":0.1,"f64":5e-324}`, ""},
		{"Scalars", `{f32: -0, f64: -Infinity, i32: 0}`, `{"f32":-0.0,"f64":"-inf"}`},
		{"Scalars", `{f32: 1.00000005960464477539062500001}`, `{"f32":1.0000001}`},
		{"Scalars", `{"tide":9,"lamps":7}`, ""},
		{"Scalars", `{tide: Tide.High, lamps: "Mast Port"}`, `{"tide":"High","lamps":"Port Mast"}`},
		{"Defaults", `{yes: true, unknown: nan, floor: -inf, tenth: 0.1, big: Top, hex: 0}`, `{"hex":0}`},
		{"Optionals", `{"b":false,"n":0,"tide":"Slack","text":"","list":[]}`, ""},
		{"Optionals", `{n: null, text: null}`, `{}`},
		{"Node", `{name: "\xff\u0000\u001b"}`, `{"name":"\xFF\u0000\u001b"}`},
		{"Vectors", `{by_label: [{label: "é"}, {label: "b", count: 3}, {label: "b", count: 2}, {label: ""}]}`,
			`{"by_label":[{"label":""},{"label":"b","count":3},{"label":"b","count":2},{"label":"é"}]}`},
		{"Vectors", `{by_serial: [{serial: 18446744073709551615}, {serial: 1}, {}]}`, `{"by_serial":[{},{"serial":1},{"serial":18446744073709551615}]}`},
		{"Everything", `{"name":"","many_type":["Text","NONE","parts_Point"],"many":["t",null,{"x":1.0,"y":2.0,"z":3.0}]}`, ""},
		{"Everything", `{broad: {name: "n"}, broad_type: -5, name: ""}`, `{"name":"","broad_type":"Behind","broad":{"name":"n"}}`},
		{"Everything", `{"name":"","nested":{"kids":[{}]},"flex":[1,2]}`, ""},
		{"Everything", `{"name":"","nested":[1,2,3,4,5]}`, ""},
	} {
		c, want := in(s, test.table), test.out
		if want == "" {
			want = test.in
		}
		equal(t, test.in, c.decode(t, c.encode(t, test.in)), want)
	}
}

func TestErrorsSayWhereAndWhatToDo(t *testing.T) {
	c := in(everything(), "")
	for text, want := range map[string]string{
		"":                            "line 1, column 1: want a value, but the text ends",
		"[]":                          "want an object for every.Everything, got a list",
		"{}":                          "required field every.Everything.name is missing",
		"{\n  nmae: 1}":               `line 2, column 3: nmae: every.Everything has no such field; did you mean "name"?`,
		`{name: Ada}`:                 "name: want a string in quotes, got the bare word Ada",
		`{name: "a", name: "b"}`:      "name: the key is given twice",
		`{name: "C:\Users"}`:          `column 11: unknown escape; write a backslash, as in a Windows path, as \\`,
		`{name: “a”}`:                 "use plain quotes",
		"{name: \"caf\xe9\"}":         "legacy code page",
		"{name: \"\x95\x5c1\"}":       "legacy code page",
		`{name: "\ud800"}`:            "half of a surrogate pair",
		`{name: "a"} {}`:              "column 13: want nothing after the value",
		`{name: "a" at: 1}`:           "want ',' or '}', got 'a'",
		`{name: "a"} /*`:              "the comment is not closed",
		strings.Repeat("[", 1<<20):    "deeper than the limit of 4096",
		`{name: "", at: {x: 1}}`:      "at: field y is missing",
		`{name: "", choice: {}}`:      `add the key "choice_type"`,
		`{name: "", mixed_type: Txt}`: `did you mean "Text"?`,
		`{name: "", mixed_type: 9}`:   "no member with tag 9",
		`{name: "", mixed_type: 4}`:   "the value of member Text is missing",
		`{name: "", flex: {a: 1}}`:    "want the flexbuffer as a list of bytes",

		`{name: "", many_type: [4], many: []}`:                       "it has 0 elements, but many_type has 1",
		`{name: "", scalars: {u8: 256}}`:                             "scalars.u8: the number 256 does not fit type uint8, which holds 0 to 255",
		`{name: "", scalars: {u64: -1}}`:                             "does not fit type uint64",
		`{name: "", scalars: {i64: 9223372036854775808}}`:            "holds -9223372036854775808 to 9223372036854775807",
		`{name: "", scalars: {i32: 1.5}}`:                            "want an integer, got the number 1.5",
		`{name: "", scalars: {f32: 1e39}}`:                           "too large for a float32",
		`{name: "", scalars: {b: 2}}`:                                "want true or false",
		`{name: "", scalars: {tide: Hihg}}`:                          `did you mean "High"?`,
		`{name: "", scalars: {tide: "Low High"}}`:                    "is not bit_flags",
		`{name: "", grid: {id: [1]}}`:                                "grid.id: want exactly 5 elements, got 1",
		`{name: "", nested: {kids: [{}, null]}}`:                     "column 32: nested.kids[1]: want an object",
		"{name: \"\", vectors: {by_label: [{label: \"b\"},\r\n{}]}}": "line 2, column 1: vectors.by_label[1]: required field every.parts.Item.label",
		`{name: "", tree:` + strings.Repeat("{kids:[", 1000) + `{}` + strings.Repeat("]}", 1000) + "}": "tables nest deeper than the limit of 1000",
	} {
		if _, err := dynamic.Encode(c.s, c.table, []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s:\n got %.300v\nwant %s", text, err, want)
		}
	}
}

func TestGoValuesEncodeWithoutText(t *testing.T) {
	type level int
	c := parse(`table K { id: int (key); } table M { n: ulong; i: int; f: float; tags: [string]; ks: [K]; raw: [ubyte]; }`)
	keyed := []map[string]any{{"id": level(2)}, {"id": 1.0}}
	buf := must(dynamic.EncodeValue(c.s, c.table, map[string]any{
		"n": uint64(math.MaxUint64), "i": json.Number("7"), "f": 2, "tags": []string{"a"}, "ks": keyed, "raw": []byte{9},
	}))
	equal(t, "value", c.decode(t, buf), `{"n":18446744073709551615,"i":7,"f":2.0,"tags":["a"],"ks":[{"id":1},{"id":2}],"raw":[9]}`)
	equal(t, "the input afterwards", fmt.Sprint(keyed), "[map[id:2] map[id:1]]")

	_, err := dynamic.EncodeValue(c.s, c.table, map[string]any{"ks": []any{map[string]any{"id": struct{}{}}}})
	equal(t, "error", fmt.Sprint(err), "ks[0].id: want an integer, got a value of type struct {}")
	_, err = dynamic.EncodeValue(c.s, c.table, map[string]any{"n": float64(1 << 60)})
	if err == nil {
		t.Error("a float that may have been rounded passed for an integer")
	}
}

func TestEveryValueIsAligned(t *testing.T) {
	c := parse(`struct S3 { a: uint; b: uint; c: uint; } struct P (force_align: 16) { a: byte; b: double; } table N { p: [P]; }
		table M { s: [S3]; p: [P]; d: [double]; forced: [ubyte] (force_align: 32); nested: [ubyte] (nested_flatbuffer: "N"); one: P; pad: string; }`)
	for n := range 4 {
		for pad := range 33 {
			list := func(item string) string { return "[" + strings.Repeat(item+",", n) + "]" }
			buf := c.encode(t, fmt.Sprintf(`{s: %s, p: %s, d: %s, forced: %s, nested: {p: [[1, 2]]}, one: [1, 2], pad: %q}`,
				list("[1,2,3]"), list("[1,2]"), list("1"), list("1"), strings.Repeat("x", pad)))
			table := flatbuffers.Table{Bytes: buf, Pos: flatbuffers.GetUOffsetT(buf)}
			field := func(slot int) flatbuffers.UOffsetT {
				return flatbuffers.UOffsetT(table.Offset(flatbuffers.VOffsetT(4 + 2*slot)))
			}
			for slot, align := range []flatbuffers.UOffsetT{4, 16, 8, 32, 16} {
				if at := table.Vector(field(slot)); at%align != 0 {
					t.Fatalf("%d elements, %d of padding: vector %d starts at %d", n, pad, slot, at)
				}
			}
			if at := table.Pos + field(5); at%16 != 0 {
				t.Fatalf("%d elements, %d of padding: the struct is at %d", n, pad, at)
			}
		}
	}
}

func TestOnlyTheRootTypeCarriesTheIdentifier(t *testing.T) {
	s := everything()
	equal(t, "identifier", string(in(s, "").encode(t, `{name: ""}`)[4:8]), "EVRY")
	if bytes.Contains(in(s, "Node").encode(t, `{}`), []byte("EVRY")) {
		t.Error("a Node is marked as the root type")
	}
}

func FuzzEncode(f *testing.F) {
	c := in(everything(), "")
	for seed := range uint64(8) {
		f.Add(must(dynamic.Format(dynamictest.Value(c.table, seed), "")))
	}
	f.Add([]byte(`{name: 'a\x41', /**/ at: [rad(1), 0x1p3, -inf], scalars: {i8: "Tide.Low",},} //`))
	f.Fuzz(func(t *testing.T, text []byte) {
		_, _ = dynamic.NewReader(bytes.NewReader(text)).Encode(c.s, c.table)
		if buf, err := dynamic.Encode(c.s, c.table, text); err == nil {
			if _, err := dynamic.Decode(c.s, c.table, buf, dynamic.Options{}); err != nil && !strings.Contains(err.Error(), "limit") {
				t.Fatal(err)
			}
		}
	})
}

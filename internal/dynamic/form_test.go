package dynamic_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/idl"
)

// forms returns the same table with its forms, and as flatc sees it.
func forms() (natural, plain codecOf) {
	load := func() codecOf { return in(must(idl.Load(schemaPath("forms.fbs"), idl.Options{})).Schema, "Forms") }
	natural, plain = load(), load()
	plain.s.DropForms()
	return natural, plain
}

func TestFormsAreAnotherViewOfTheSameBytes(t *testing.T) {
	natural, plain := forms()
	for _, test := range []struct{ in, shown, stored string }{
		{`{counts: {b: 1, "🙂": 3, "\uffff": 4, a: 0}}`, "{\"counts\":{\"a\":0,\"b\":1,\"\uffff\":4,\"🙂\":3}}",
			`{counts: [{name: "a", count: 0}, {name: "b"}, {name: "\uffff", count: 4}, {name: "🙂", count: 3}]}`},
		{`{"labels":{"9":"x","18446744073709551615":""}}`, "", `{labels: [{id: 9, text: "x"}, {id: 18446744073709551615, text: ""}]}`},
		{`{"rules":{"Low":null,"High":{"name":"n","patience":"1m0s"},"7":null}}`, "",
			`{rules: [{level: -1}, {level: 1, rule: {name: "n", patience: 60000000000}}, {level: 7}]}`},
		{`{"switches":{"false":null,"true":{"x":1,"y":2}}}`, "", `{switches: [{}, {on: true, at: [1, 2]}]}`},
		{`{"groups":{"$schema":{"a":2}}}`, "", `{groups: [{name: "$schema", counts: [{name: "a", count: 2}]}]}`},
		{`{"weights":{"-2":0.5,"1":2.0}}`, "", `{weights: [[-2, 0.5], [1, 2]]}`},
		{`{created: "1970-01-01 01:00:01.5+01:00"}`, `{"created":"1970-01-01T00:00:01.5Z"}`, `{created: 1500000000}`},
		{`{"created":"1677-09-21T00:12:43.145224192Z"}`, "", `{created: -9223372036854775808}`},
		{`{created: "1970-01-01T00:00:00Z", expires: "1970-01-01T00:00:00Z"}`, `{"expires":"1970-01-01T00:00:00Z"}`, `{expires: 0}`},
		{`{"since":null}`, "", `{since: 0}`},
		{`{timeout: "1500ms", grace: 0, interval: "1.5s"}`, `{"timeout":"1.5s","grace":"0s"}`, `{timeout: 1500000000, grace: 0}`},
		{`{extra: {z: [1.0, 1e999, 123456789012345678901234567890, null], a: 0x10}}`, `{"extra":{"z":[1.0,1e999,123456789012345678901234567890,null],"a":16}}`,
			`{extra: '{"z":[1.0,1e999,123456789012345678901234567890,null],"a":16}'}`},
		{`{"extra":"text","options":null,"must":{"counts":{},"value":null}}`, "", `{extra: '"text"', options: "null", must: {counts: [], value: "null"}}`},
	} {
		buf := natural.encode(t, test.in)
		if test.shown == "" {
			test.shown = test.in
		}
		equal(t, test.in, natural.decode(t, buf), test.shown)
		if !bytes.Equal(buf, plain.encode(t, test.stored)) {
			t.Errorf("%s is stored as %s", test.in, plain.decode(t, buf))
		}
	}
	for seed := range uint64(100) {
		natural.roundTrip(t, seed)
	}
}

func TestAbsentFormsShowTheirDefaults(t *testing.T) {
	c, _ := forms()
	text := string(must(dynamic.Decode(c.s, c.table, c.encode(t, "{}"), dynamic.Options{Defaults: true})))
	for _, want := range []string{`"counts":{},"labels":null`, `"created":null,"expires":null,"since":"2000-01-01T00:00:00Z"`,
		`"timeout":"0s","grace":null,"interval":"1.5s","extra":null,"options":{"strict":true}`} {
		if !strings.Contains(text, want) {
			t.Errorf("no %s in %s", want, text)
		}
	}
}

func TestFormsTakeGoValues(t *testing.T) {
	c, _ := forms()
	buf := must(dynamic.EncodeValue(c.s, c.table, map[string]any{
		"labels": map[int]string{10: "b", 9: "a"}, "created": time.Unix(1, 0), "timeout": time.Second, "extra": json.RawMessage("[ 1 ]"),
	}))
	equal(t, "text", c.decode(t, buf), `{"labels":{"9":"a","10":"b"},"created":"1970-01-01T00:00:01Z","timeout":"1s","extra":[1]}`)
	v := must(dynamic.DecodeValue(c.s, c.table, buf, dynamic.Options{}))
	equal(t, "types", fmt.Sprintf("%T %T", v.Get("created"), v.Get("timeout")), "time.Time time.Duration")
}

func TestFaultsInFormsNameTheField(t *testing.T) {
	natural, plain := forms()
	for text, want := range map[string]string{
		`{counts: {a: 1, a: 2}}`:                "counts.a: the key is given twice",
		`{labels: {"1": "", "0x1": ""}}`:        "labels.0x1: the key is given twice",
		`{counts: []}`:                          "counts: want an object for the map",
		`{groups: {g: {a: "x"}}}`:               "column 15: groups.g.a: want an integer",
		`{rules: {Hihg: null}}`:                 `did you mean "High"?`,
		`{weights: {"1": null}}`:                "weights.1: want a number",
		`{created: "2262-04-12T00:00:00Z"}`:     "created: the time 2262-04-12T00:00:00Z is out of range",
		`{created: "2024-01-02T03:04:05"}`:      "created: want a time with its zone",
		`{created: 5}`:                          "created: want a time",
		`{timeout: 30}`:                         `timeout: want a duration`,
		`{timeout: "3000000h"}`:                 "at most 292 years",
		`{extra: {a: [nan]}}`:                   "extra.a[0]: want a number that JSON can hold",
		`{settings: {s: word}}`:                 "settings.s: want a JSON value",
		`{extra: "\xff"}`:                       "extra: want UTF-8",
		`{must: {counts: {}}}`:                  "required field forms.Must.value is missing",
		`{rules: {Low: {name: "", nmae: "x"}}}`: "rules.Low.nmae: forms.Rule has no such field",
	} {
		if _, err := dynamic.Encode(natural.s, natural.table, []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s:\n got %v\nwant %s", text, err, want)
		}
	}
	for stored, want := range map[string]string{
		`{counts: [{name: "a"}, {name: "a"}]}`: `field forms.Forms.counts has the key "a" twice`,
		`{weights: [[1, 1], [1, 2]]}`:          `field forms.Forms.weights has the key "1" twice`,
		`{extra: "{a: 1}"}`:                    "field forms.Forms.extra is not valid JSON",
		`{extra: '"\xff"'}`:                    "field forms.Forms.extra is not valid JSON",
	} {
		if _, err := dynamic.Decode(natural.s, natural.table, plain.encode(t, stored), dynamic.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s:\n got %v\nwant %s", stored, err, want)
		}
	}
}

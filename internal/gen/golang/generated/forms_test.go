package generated_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/testdata/contracts/go/forms"
)

func sampleForms() *forms.Forms {
	m := forms.NewForms()
	m.Counts = map[string]int32{"b": 0, "a": 1, "": 2}
	m.Labels = map[uint64]string{}
	m.Rules = map[forms.Level]*forms.Rule{forms.LevelHigh: {Name: "n", Patience: time.Minute}, forms.LevelLow: nil}
	m.Groups = map[string]map[string]int32{"g": {"x": 3}}
	m.Weights = map[int32]float64{2: 0.5, -1: 1}
	m.Created = time.Unix(0, math.MaxInt64).UTC()
	m.Expires, m.Grace = new(time.Unix(0, 0).UTC()), new(time.Duration(0))
	m.Extra = json.RawMessage(`{"a": [1]}`)
	return m
}

// stored returns a message from JSON in which no field has a form.
func stored(t *testing.T, text string) []byte {
	s := must(idl.Load(schemaPath("forms.fbs"), idl.Options{}))(t).Schema
	s.DropForms()
	return must(dynamic.Encode(s, s.Table("forms.Forms"), []byte(text)))(t)
}

func TestFormsSurviveAndAreThePlainFields(t *testing.T) {
	wantEqual(t, unmarshal(t, marshal(t, sampleForms()), new(forms.Forms)), sampleForms())
	wantEqual(t, unmarshal(t, stored(t, `{
		counts: [{name: "a"}, {name: "b", count: 0}, {name: "", count: 2}], labels: [],
		rules: [{level: Low}, {level: High, rule: {name: "n", patience: 60000000000}}],
		groups: [{name: "g", counts: [{name: "x", count: 3}]}], weights: [[2, 0.5], [-1, 1]],
		created: 9223372036854775807, expires: 0, grace: 0, extra: '{"a": [1]}'}`), new(forms.Forms)), sampleForms())
}

func TestNoTimeAndNoValueAreKeptWhateverTheDefault(t *testing.T) {
	got := unmarshal(t, marshal(t, &forms.Forms{Expires: new(time.Time), Must: new(forms.Must)}), new(forms.Forms))
	null := json.RawMessage("null")
	wantEqual(t, got, &forms.Forms{Options: null, Must: &forms.Must{Counts: map[string]int32{}, Value: null}})
	wantEqual(t, unmarshal(t, stored(t, "{}"), new(forms.Forms)), forms.NewForms())
}

func TestEqualMapsGiveEqualBytes(t *testing.T) {
	up, down := map[string]int32{}, map[string]int32{}
	for i := range int32(100) {
		up[fmt.Sprint(i)], down[fmt.Sprint(99-i)] = i, 99-i
	}
	if !bytes.Equal(marshal(t, &forms.Forms{Counts: up}), marshal(t, &forms.Forms{Counts: down, Tags: map[string][]string{}})) {
		t.Error("the bytes differ")
	}
}

func TestFaultsInFormsNameTheField(t *testing.T) {
	for want, m := range map[string]*forms.Forms{
		"field forms.Forms.created: the time 2300-01-01T00:00:00Z is out of range": {Created: time.Date(2300, 1, 1, 0, 0, 0, 0, time.UTC)},
		"field forms.Forms.expires: the time 1600-":                                {Expires: new(time.Date(1600, 1, 1, 0, 0, 0, 0, time.UTC))},
		"field forms.Forms.extra is not valid JSON":                                {Extra: json.RawMessage("{")},
		"field forms.Setting.value is not valid JSON: it is not UTF-8":             {Settings: map[string]json.RawMessage{"k": []byte("\"\xff\"")}},
	} {
		_, err := codec.Marshal(m)
		wantError(t, err, want)
	}
	for text, want := range map[string]string{
		`{counts: [{name: "a"}, {name: "a"}]}`: `field forms.Forms.counts has the key "a" twice`,
		`{weights: [[1, 1], [1, 2]]}`:          `field forms.Forms.weights has the key "1" twice`,
		`{extra: "{a: 1}"}`:                    "field forms.Forms.extra is not valid JSON",
		`{must: {counts: [], value: "nope"}}`:  "field forms.Must.value is not valid JSON",
	} {
		wantError(t, codec.Unmarshal(stored(t, text), new(forms.Forms)), want)
	}
}

package dynamic_test

import (
	"testing"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
)

func TestHalfASurrogatePairInAJSONValueIsShown(t *testing.T) {
	s, err := idl.ParseString("test.fbs", "table T { j: string; }")
	if err != nil {
		t.Fatal(err)
	}
	table := s.Table("T")
	buf, err := dynamic.EncodeValue(s, table, dynamic.Object{{Key: "j", Value: `["\ud83d","\uDE00\ud83d\ude00","\\ud83d\u0041"]`}})
	if err != nil {
		t.Fatal(err)
	}
	table.Fields[0].As = schema.AsJSON
	got, err := dynamic.Decode(s, table, buf, dynamic.Options{})
	if want := `{"j":["�","�😀","\\ud83dA"]}`; err != nil || string(got) != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

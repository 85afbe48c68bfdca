package idl_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
)

// FuzzParse checks that any text is refused, or gives a schema that survives its descriptor.
func FuzzParse(f *testing.F) {
	for _, text := range corners {
		f.Add(text)
	}
	for _, m := range slices.Concat(invalid, unusable) {
		f.Add(m.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := idl.ParseString("a.fbs", text)
		if err != nil {
			return
		}
		again, err := schema.ParseDescriptor(s.Descriptor())
		if err != nil {
			t.Fatal(err)
		}
		if !bytes.Equal(again.Descriptor(), s.Descriptor()) {
			t.Fatalf("the descriptor changed:\n%s\n%s", s.Descriptor(), again.Descriptor())
		}
	})
}

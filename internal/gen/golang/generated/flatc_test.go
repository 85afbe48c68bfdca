package generated_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/dynamic/dynamictest"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/testdata/contracts/go/every"
)

// must fails the test on an error, and otherwise passes a result on.
func must[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
}

// convert has flatc turn each input into the other form, all in one run.
func convert(t *testing.T, schemaFile, from, to string, inputs [][]byte, flags ...string) (outputs [][]byte) {
	t.Helper()
	dir, args := t.TempDir(), append(flags, schemaFile)
	if to == "json" {
		args = append(args, "--")
	}
	for i, input := range inputs {
		args = append(args, fmt.Sprintf("%d.%s", i, from))
		if err := os.WriteFile(filepath.Join(dir, args[len(args)-1]), input, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "flatc"), args...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("flatc: %v\n%s", err, out)
	}
	for i := range inputs {
		outputs = append(outputs, must(os.ReadFile(filepath.Join(dir, fmt.Sprintf("%d.%s", i, to))))(t))
	}
	return outputs
}

func TestRandomValuesPassThroughFlatcBothWays(t *testing.T) {
	path := schemaPath("everything_flatc2.fbs")
	// flatc 2.0.8 writes the union Mixed but will not print it, so it reads with those slots retired.
	printable := filepath.Join(t.TempDir(), "printable.fbs")
	text := regexp.MustCompile(`union Mixed.*`).ReplaceAll(must(os.ReadFile(path))(t), nil)
	text = regexp.MustCompile(`(\w+): \[?Mixed\]?;`).ReplaceAll(text, []byte("${1}_tag: ubyte (deprecated); $1: ubyte (deprecated);"))
	if err := os.WriteFile(printable, text, 0o644); err != nil {
		t.Fatal(err)
	}
	whole, part := must(idl.Load(path, idl.Options{}))(t).Schema, must(idl.Load(printable, idl.Options{}))(t).Schema
	same := func(what string, seed int, s *schema.Schema, a, b []byte) {
		t.Helper()
		got := must(dynamic.Decode(s, s.Root, a, dynamic.Options{Defaults: true}))(t)
		if want := must(dynamic.Decode(s, s.Root, b, dynamic.Options{Defaults: true}))(t); !bytes.Equal(got, want) {
			t.Fatalf("%s, seed %d:\ngot  %s\nwant %s", what, seed, got, want)
		}
	}
	var texts, ours [][]byte
	for seed := range uint64(100) {
		texts = append(texts, must(dynamic.Format(dynamictest.Options{ForFlatc: true}.Value(whole.Root, seed), ""))(t))
	}
	for seed, theirs := range convert(t, path, "json", "evry", texts, "--binary") {
		ours = append(ours, marshal(t, unmarshal(t, theirs, new(every.Everything))))
		same("written by flatc", seed, whole, ours[seed], must(dynamic.Encode(whole, whole.Root, texts[seed]))(t))
	}
	for seed, text := range convert(t, printable, "evry", "json", ours, "--json", "--strict-json") {
		same("read by flatc", seed, part, must(dynamic.Encode(part, part.Root, text))(t), ours[seed])
	}
}

func TestGoFieldsAreTheSchemasFields(t *testing.T) {
	s := must(idl.Load(schemaPath("everything.fbs"), idl.Options{}))(t).Schema
	b := must(dynamic.Encode(s, s.Root, []byte(`{
		name: "n", scalars: {i8: -1, u64: 2, f32: 0.5, lamps: "Port Mast"}, at: {x: 1, y: 2, z: 3},
		shuffled: {first: 4, last: "l", choice_type: "Other", choice: {serial: 5}},
		many_type: ["Text", "parts_Point"], many: ["t", {x: 6, y: 7, z: 8}],
		broad_type: "Behind", broad: {name: "b"}}`)))(t)
	wantEqual(t, unmarshal(t, b, new(every.Everything)), &every.Everything{
		Name:     "n",
		Scalars:  &every.Scalars{I8: -1, U64: 2, F32: 0.5, Lamps: every.LampsPort | every.LampsMast},
		At:       &every.Point{X: 1, Y: 2, Z: 3},
		Shuffled: &every.Shuffled{First: 4, Last: "l", Choice: &every.ChoiceOther{Value: &every.EveryItem{Serial: 5}}},
		Many:     []every.Mixed{&every.MixedText{Value: "t"}, &every.Point{X: 6, Y: 7, Z: 8}},
		Broad:    &every.BroadBehind{Value: &every.Node{Name: "b"}},
	})
}

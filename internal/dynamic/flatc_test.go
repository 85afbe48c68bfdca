package dynamic_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/dynamic/dynamictest"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/testenv"
)

// flatcCase converts messages of one table with flatc.
type flatcCase struct {
	codecOf
	path     string
	includes []string
}

var declined = regexp.MustCompile("not yet supported|only tables can be union elements")

// convert runs flatc with mode --json or --binary. It returns nil if flatc says
// that it cannot do that for this schema.
func (c flatcCase) convert(t *testing.T, mode string, inputs [][]byte) (outputs [][]byte) {
	t.Helper()
	dir := t.TempDir()
	args := []string{mode, "--raw-binary", "--no-warnings", "--root-type", c.table.Name, "-o", filepath.Join(dir, "out")}
	for _, include := range c.includes {
		args = append(args, "-I", include)
	}
	args, extension := append(args, c.path), ".json"
	if mode == "--json" {
		args, extension = append(args, "--strict-json", "--"), ".bin"
	}
	for i, input := range inputs {
		args = append(args, filepath.Join(dir, fmt.Sprintf("%04d%s", i, extension)))
		if err := os.WriteFile(args[len(args)-1], input, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	if out, err := exec.CommandContext(ctx, testenv.Tool(t, "flatc"), args...).CombinedOutput(); declined.Match(out) {
		return nil
	} else if err != nil {
		t.Fatalf("flatc %s for %s: %v\n%s", mode, c.table.Name, err, out)
	}
	for _, path := range must(filepath.Glob(filepath.Join(dir, "out", "*"))) {
		outputs = append(outputs, must(os.ReadFile(path)))
	}
	if len(outputs) != len(inputs) {
		t.Fatalf("flatc %s wrote %d files for %d", mode, len(outputs), len(inputs))
	}
	return outputs
}

// crossCheck sends random values through flatc both ways, and returns how many it converted each way.
func (c flatcCase) crossCheck(t *testing.T, seeds uint64) (read, written int) {
	t.Helper()
	var texts, buffers [][]byte
	for seed := range seeds {
		texts = append(texts, must(dynamic.Format(dynamictest.Options{ForFlatc: true}.Value(c.table, seed), "")))
		buffers = append(buffers, c.encode(t, string(texts[seed])))
	}
	for seed, text := range c.convert(t, "--json", buffers) {
		equal(t, fmt.Sprint("ours read by flatc, seed ", seed), c.decode(t, c.encode(t, string(text))), c.decode(t, buffers[seed]))
		read++
	}
	for seed, buf := range c.convert(t, "--binary", texts) {
		// flatc writes a nan even where it is the default; encoding again drops that.
		equal(t, fmt.Sprint("written by flatc, seed ", seed), c.decode(t, c.encode(t, c.decode(t, buf))), c.decode(t, buffers[seed]))
		written++
	}
	return read, written
}

func flatcCaseOf(t *testing.T, text string) flatcCase {
	path := filepath.Join(t.TempDir(), "test.fbs")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return flatcCase{codecOf: in(must(idl.Load(path, idl.Options{})).Schema, ""), path: path}
}

func TestEveryFeatureAgreesWithFlatc(t *testing.T) {
	text := string(must(os.ReadFile(schemaPath("everything_flatc2.fbs"))))
	// flatc 2.0.8 writes a vector of unions, or a union of structs, but will not print them.
	if _, written := flatcCaseOf(t, regexp.MustCompile(`.*\[ubyte:5\].*|.*:[23]\];`).ReplaceAllString(text, "")).crossCheck(t, 100); written == 0 {
		t.Error("flatc wrote no message")
	}
	if read, written := flatcCaseOf(t, regexp.MustCompile(`.*Mixed.*`).ReplaceAllString(text, "")).crossCheck(t, 100); read == 0 || written == 0 {
		t.Errorf("flatc read %d messages and wrote %d", read, written)
	}
}

func TestADeprecatedFieldIsWrittenForOlderReaders(t *testing.T) {
	older, newer := flatcCaseOf(t, "table M { a: int; } root_type M;"), flatcCaseOf(t, "table M { a: int (deprecated); } root_type M;")
	for _, buf := range [][]byte{newer.encode(t, "{a: 1}"), newer.convert(t, "--binary", [][]byte{[]byte("{a: 1}")})[0]} {
		equal(t, "older", older.decode(t, buf), `{"a":1}`)
		equal(t, "newer", newer.decode(t, buf), `{}`)
	}
}

func TestDialectAgreesWithFlatc(t *testing.T) {
	c := flatcCaseOf(t, `
		enum Colour: ubyte (bit_flags) { Red, Green } enum Level: short { Low = -2, High }
		struct P { x: float; y: int; } table Pair { a: int; b: string; }
		table M { c: Colour; l: Level = High; n: int; u: ulong; f: float; d: double; b: bool; s: string; p: P; pair: Pair;
			h3: int (hash: "fnv1_32"); h4: uint (hash: "fnv1a_32");
			h5: long (hash: "fnv1_64"); h6: ulong (hash: "fnv1a_64"); hs: [uint] (hash: "fnv1_32"); }
		root_type M;`)
	texts := [][]byte{
		[]byte(`/* a */ { c: "Red Green", l: Low, n: "Level.High", /* b */ u: 0xFFFFFFFFFFFFFFFF, } // c`),
		[]byte(`{ c: 3, l: "-2", n: 081, f: .5, d: 0x1.8p1, b: 1, s: 'it\'s \x41\u00e9\ud83d\ude42\/' }`),
		[]byte(`{ n: "+0x10 ", f: -inf, d: "nan", b: "true", s: null, p: [1, 2], pair: [7, "x"] }`),
		[]byte(`{ "$schema": "x", f: rad(180), d: cos(0), n: -0x7 }`),
		[]byte(`{ h3: "three", h4: four, h5: "fünf", h6: "", hs: ["a", 5] }`),
	}
	buffers := c.convert(t, "--binary", texts)
	for i, text := range texts {
		equal(t, string(text), c.decode(t, c.encode(t, string(text))), c.decode(t, buffers[i]))
	}
}

// subject is the root_type, or else the widest table that the root file declares.
func subject(s *schema.Schema, path string) *schema.Table {
	own := slices.DeleteFunc(slices.Clone(s.Tables), func(t *schema.Table) bool { return t.Pos.File != path })
	if s.Root != nil || len(own) == 0 {
		return s.Root
	}
	return slices.MaxFunc(own, func(a, b *schema.Table) int { return len(a.Fields) - len(b.Fields) })
}

func TestCorpusAgreesWithFlatc(t *testing.T) {
	testenv.Tool(t, "flatc")
	var roots, read, written int
	for _, root := range testenv.CorpusRoots(t) {
		res, err := idl.Load(root.Path, idl.Options{Includes: root.Includes})
		if err != nil && !root.FlatcOK {
			continue
		}
		t.Run(root.Name, func(t *testing.T) {
			if err != nil {
				t.Fatal(err)
			}
			for _, table := range res.Schema.Tables {
				codecOf{res.Schema, table}.roundTrip(t, 1)
			}
			if table := subject(res.Schema, root.Path); table != nil && root.FlatcOK {
				r, w := flatcCase{codecOf{res.Schema, table}, root.Path, root.Includes}.crossCheck(t, 6)
				roots, read, written = roots+1, read+min(r, 1), written+min(w, 1)
			}
		})
	}
	t.Logf("of %d roots with a table, flatc read our messages for %d and wrote messages for %d", roots, read, written)
	if min(read, written) < roots*9/10 {
		t.Error("flatc declined too many roots for this test to mean much")
	}
}

func TestMonsterDecodesToItsJSON(t *testing.T) {
	dir := filepath.Join(testenv.Corpus(t), "flatbuffers", "tests")
	s := must(idl.Load(filepath.Join(dir, "monster_test.fbs"), idl.Options{Includes: []string{filepath.Join(dir, "include_test")}})).Schema
	c := in(s, "")
	got := c.decode(t, must(os.ReadFile(filepath.Join(dir, "monsterdata_test.mon"))))
	equal(t, "the monster", got, c.decode(t, c.encode(t, string(must(os.ReadFile(filepath.Join(dir, "monsterdata_test.json")))))))
	for _, want := range []string{`"hp":80,"name":"MyMonster"`, `"test2":"Green"`, `"test_type":"Monster","test":{"name":"Fred"}`} {
		if !strings.Contains(got, want) {
			t.Errorf("no %s in %s", want, got)
		}
	}
}

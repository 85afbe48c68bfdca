package idl_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/pluginart/pluginart/internal/idl"
)

func tableNames(loaded *idl.Result) string {
	var names []string
	for _, table := range loaded.Schema.Tables {
		names = append(names, table.Name)
	}
	return strings.Join(names, " ")
}

func TestAFileReachedTwiceIsReadOnce(t *testing.T) {
	loaded := load(t,
		"a.fbs", `include "base.fbs"; include "sub/b.fbs"; include "copy/base.fbs"; include "a.fbs"; table A { b:B; }`,
		"sub/b.fbs", `include "../base.fbs"; include "../a.fbs"; table B { a:A; base:Base; }`,
		"base.fbs", "table Base {}",
		"copy/base.fbs", "table Base {}")
	want(t, "tables", tableNames(loaded), "Base B A")
	want(t, "files", len(loaded.Files), 3)
}

func TestIncludesAreSearchedBesideThenInFoldersThenBesideTheRoot(t *testing.T) {
	root := save(t,
		"a.fbs", `include "sub/b.fbs";`,
		"sub/b.fbs", `include "x.fbs"; include "y.fbs"; include "z.fbs";`,
		"sub/x.fbs", "table X {}", "inc/x.fbs", "wrong", "x.fbs", "wrong",
		"inc/y.fbs", "table Y {}", "y.fbs", "wrong",
		"z.fbs", "table Z {}")
	loaded, err := idl.Load(root, idl.Options{Includes: []string{filepath.Join(filepath.Dir(root), "inc")}})
	if err != nil {
		t.Fatal(err)
	}
	want(t, "tables", tableNames(loaded), "X Y Z")
}

func TestIncludeLeavesALinkedFolderAsTheSystemWould(t *testing.T) {
	dir := filepath.Dir(save(t, "a.fbs", `include "link/deep/b.fbs";`,
		"far/real/deep/b.fbs", `include "../../c.fbs";`, "far/c.fbs", "table C {}"))
	if err := os.Symlink(filepath.Join(dir, "far", "real"), filepath.Join(dir, "link")); err != nil {
		t.Skip(err)
	}
	if _, err := idl.Load(filepath.Join(dir, "a.fbs"), idl.Options{}); err != nil {
		t.Error(err)
	}
}

func TestOnlyTheRootFileSetsTheRootType(t *testing.T) {
	s := load(t, "a.fbs", `include "b.fbs"; table A {}`, "b.fbs", `namespace b; table B {} root_type B; file_identifier "BBBB";`).Schema
	want(t, "root", s.Root, nil)
	want(t, "identifier", s.FileIdentifier, "")
	want(t, "namespace after an include", s.Tables[1].Name, "A")
}

func TestBadIncludesAreExplained(t *testing.T) {
	for include, text := range map[string]string{"Base.fsb": `did you mean "base.fbs"?`, "sub": "not a regular file"} {
		_, err := idl.Load(save(t, "a.fbs", `include "`+include+`";`, "base.fbs", "table B {}", "sub/x", ""), idl.Options{})
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("%s: got %v, want %q", include, err, text)
		}
	}
}

func TestHowAFileWasSavedChangesNothing(t *testing.T) {
	const clean = "/// Café – menu.\ntable T {\n  s:string = \"x\"; // é\n}\n"
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\uFEFF" + clean)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	expected := string(load(t, "a.fbs", clean).Schema.Descriptor())
	for _, text := range []string{
		"\uFEFF" + clean, string(wide), strings.TrimSpace(clean),
		strings.ReplaceAll(clean, "\n", " \r\n"), strings.ReplaceAll(clean, "  ", "\t"),
		strings.NewReplacer("é", "\xe9", "–", "\x96").Replace(clean),
	} {
		want(t, fmt.Sprintf("descriptor of %q", text), string(load(t, "é é.fbs", text).Schema.Descriptor()), expected)
	}
}

// repeat joins n copies of format, in which %[1]d counts from 1 and %[2]d from 0.
func repeat(format string, n int) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, format+"%.0[3]s", i+1, i, "")
	}
	return text.String()
}

func TestLimitsAreStated(t *testing.T) {
	for limit, text := range map[string]string{
		"limit of 4194304 bytes":         strings.Repeat(" ", 4<<20+1),
		"limit of 255 characters":        "table " + strings.Repeat("x", 256) + " {}",
		"limit of 32 parts":              "namespace a" + strings.Repeat(".a", 100000) + ";",
		"functions are nested":           "table T { a:float = " + strings.Repeat("sin(", 100000),
		"cannot be nested":               "table T { a:" + strings.Repeat("[", 100000),
		"nested deeper than the limit":   "struct S0 { a:int; }" + repeat("struct S%[1]d { a:S%[2]d; }", 64),
		"more than the limit of 1073741": "struct A { a:[long:65535]; } struct B { a:[A:65535]; }",
		"limit of 32765 fields":          "table T {" + repeat("f%[1]d:int;", 32766) + "}",
		"stopped after 100 errors":       repeat("table T%[1]d { a:Unknown%[1]d; }", 2000),
	} {
		if _, err := idl.ParseString("a.fbs", text); err == nil || !strings.Contains(err.Error(), limit) {
			t.Errorf("want an error with %q, got %.300v", limit, err)
		}
	}
}

func TestEndlessIncludesStop(t *testing.T) {
	for limit, padding := range map[string]int{"limit of 1000 files": 0, "files together": 3 << 20} {
		n := 0
		_, err := idl.Load("0.fbs", idl.Options{ReadFile: func(string) ([]byte, error) {
			n++
			return fmt.Appendf(nil, "include \"%d.fbs\"; // %s", n, strings.Repeat("x", padding)), nil
		}})
		if err == nil || !strings.Contains(err.Error(), limit) {
			t.Errorf("want an error with %q, got %.300v", limit, err)
		}
	}
}

func BenchmarkParse(b *testing.B) {
	for _, tables := range []int{1000, 10000} {
		text := "namespace a.b; table T0 {}\n" + repeat("/// A table.\ntable T%[1]d { id:long = 7; name:string (required); last:[T%[2]d]; }\n", tables)
		b.Run(fmt.Sprint(tables), func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				if _, err := idl.ParseString("a.fbs", text); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

package flatc

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/testenv"
)

func installed(t *testing.T) *Compiler {
	t.Helper()
	c, err := Find(testenv.Tool(t, "flatc"))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// write saves files, given as name and content in turn, and returns the path of the first.
func write(t *testing.T, files ...string) string {
	t.Helper()
	dir := t.TempDir()
	for i := 0; i < len(files); i += 2 {
		path := filepath.Join(dir, files[i])
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(files[i+1]), 0o700)); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, files[0])
}

func load(t *testing.T, files ...string) *idl.Result {
	t.Helper()
	loaded, err := idl.Load(write(t, files...), idl.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return loaded
}

func wantError(t *testing.T, err error, unavailable bool, text string) {
	t.Helper()
	if err == nil || errors.Is(err, ErrUnavailable) != unavailable || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q (ErrUnavailable: %t)", err, text, unavailable)
	}
}

func TestLayoutAgreesOnTheCorpus(t *testing.T) {
	c := installed(t)
	for _, root := range testenv.CorpusRoots(t) {
		loaded, err := idl.Load(root.Path, idl.Options{Includes: root.Includes})
		if err != nil && !root.FlatcOK {
			continue
		}
		if err == nil {
			err = c.Check(t.Context(), loaded)
		}
		if err != nil && (root.FlatcOK || !errors.Is(err, ErrUnavailable)) {
			t.Errorf("%s: %v", root.Name, err)
		}
	}
}

func TestEachKindOfDisagreementIsFound(t *testing.T) {
	const original = `enum E:byte { A, B = 2 }
struct S { a:byte; b:int; c:[short:2]; }
table T { n:int = 1; f:float = 0.1; s:string; e:E; }
union U { T, S }
root_type T; file_identifier "ABCD";`
	c := installed(t)
	for _, tc := range []struct{ ours, theirs, want string }{
		{"n:int = 1; f:float = 0.1;", "f:float = 0.1; n:int = 1;", "a.fbs:3:11: field T.n: id is 0, but 1 to flatc"},
		{"n:int", "n:uint", "type is int32, but uint32"},
		{"n:int = 1", "n:int = 2", "default is 1, but 2"},
		{"n:int = 1", "n:int = null", "default is 1, but null"},
		{"0.1", "0.2", "default is 0.1, but 0.2"},
		{"s:string", "s:string (required)", "required is false, but true"},
		{"s:string", "s:string (deprecated)", "deprecated is false, but true"},
		{"e:E", "e:E (key)", "key is false, but true"},
		{"e:E", "e:byte", "type is E, but int8"},
		{"b:int", "b:long", "field S.b: offset is 4, but 8"},
		{"short:2", "short:4", "struct S: size is 12, but 16"},
		{"struct S", "struct S (force_align: 16)", "alignment is 4, but 16"},
		{"B = 2", "B = 3", "value E.B: number is 2, but 3"},
		{"E:byte", "E:short", "enum E: type is int8, but int16"},
		{"T, S", "S, T", "member U.T: number is 1, but 2"},
		{"T, S", "T, S:T", "member U.S: type is S, but T"},
		{"T, S", "T", "flatc has no member U.S"},
		{"e:E;", "e:E; x:int;", "only flatc has field T.x"},
		{"root_type T;", "", "root_type is T, but none"},
		{"ABCD", "DCBA", `file_identifier is "ABCD", but "DCBA"`},
	} {
		mixed := load(t, "a.fbs", strings.Replace(original, tc.ours, tc.theirs, 1))
		if err := c.Check(t.Context(), mixed); err != nil {
			t.Fatal(err)
		}
		mixed.Schema = load(t, "a.fbs", original).Schema
		wantError(t, c.Check(t.Context(), mixed), false, tc.want)
	}
}

func TestFilesAsPeopleSaveThemReachFlatc(t *testing.T) {
	wide := []byte{0xFF, 0xFE}
	for _, unit := range utf16.Encode([]rune("include \"d\u00e9j\u00e0 vu\\\\b.fbs\";\r\ntable A { b:B; }")) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	loaded := load(t,
		"my caf\u00e9/-a.schema", string(wide),
		"my caf\u00e9/d\u00e9j\u00e0 vu/b.fbs", "include '../-a.schema';\r/// Caf\xe9\rtable B { a:A; }")
	c := installed(t)
	if err := c.Check(t.Context(), loaded); err != nil {
		t.Error(err)
	}
	files, err := c.Emit(t.Context(), loaded, "cpp")
	header := string(files["-a_generated.h"])
	if err != nil || !strings.Contains(header, "Caf\u00e9") || !strings.Contains(header, "struct B ") {
		t.Errorf("got %v and this header, want one with the included table and its comment:\n%s", err, header)
	}
}

func TestDamagedCompiledSchemaIsAnErrorNotAPanic(t *testing.T) {
	files, err := installed(t).compile(t.Context(), load(t, "a.fbs", "enum E:int { A } table T { e:[E]; }"), "--binary", "--schema")
	if err != nil {
		t.Fatal(err)
	}
	data := files["a.bfbs"]
	for n := range len(data) / 2 {
		if _, err := readLayout(data[:n:n]); err == nil {
			t.Errorf("%d of %d bytes were read without an error", n, len(data))
		}
	}
}

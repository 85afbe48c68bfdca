package hash

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/testenv"
)

// Deployed plugins carry their hashes: this one may change only with the schema or the format number.
func TestTheHashIsPinned(t *testing.T) {
	loaded, err := idl.Load(filepath.Join(testenv.Root(), "testdata", "schemas", "everything.fbs"), idl.Options{})
	if err != nil {
		t.Fatal(err)
	}
	const want = "sha256:0388a0bb293ec38e6094a8b38f1878805c1a550cd4b9459f01610b704ac61b4a"
	if got := Of(loaded.Schema); got != want {
		t.Errorf("got %s", got)
	}
}

const original = `attribute "config"; attribute "host"; attribute "cached"; attribute "default"; attribute "nullable"; attribute "unit";
namespace n;
enum E : ubyte { A, B }
struct P { x: int; y: int; }
table C {}
union U { C }
table T { n: int = 16 (id: 0); s: string (id: 1); b: [ubyte] (id: 2); h: uint (id: 3); }
rpc_service S { Get(T): T; Put(T): C; }
root_type T;
`

func hashAfter(t *testing.T, name string, edit [2]string) string {
	t.Helper()
	if !strings.Contains(original, edit[0]) {
		t.Fatalf("the schema has no %q", edit[0])
	}
	s, err := idl.ParseString(name, strings.ReplaceAll(original, edit[0], edit[1]))
	if err != nil {
		t.Fatal(err)
	}
	return Of(s)
}

func TestWhatNoPeerCanNoticeLeavesTheHashAlone(t *testing.T) {
	want := hashAfter(t, "a.fbs", [2]string{})
	for _, edit := range [][2]string{
		{"\n", "\r\n"},
		{" ", "\t "},
		{`attribute "config";`, "\ufeffattribute \"config\";"},
		{"table T", "// caf\xe9\n/// Documented.\ntable /* here */ T"},
		{"int = 16", "int32 = 0x10"},
		{"uint (", "uint = 0 ("},
		{"A, B", "A = 0, B = 1,"},
		{"id: 3", `id: 3, unit: "m"`},
		{"Get(T): T; Put(T): C;", `Put(n.T): C (streaming: "none"); Get(T): T;`},
		{"n: int = 16 (id: 0); s: string (id: 1);", "s: string (id: 1); n: int = 16 (id: 0);"},
		{"table C {}\nunion U { C }", "union U { C } table C {}"},
		{"root_type T;", `root_type T; file_extension "t";`},
	} {
		if hashAfter(t, "other.fbs", edit) != want {
			t.Errorf("%q changed the hash", edit)
		}
	}
}

func TestEverythingElseChangesIt(t *testing.T) {
	seen := map[string][2]string{}
	for _, edit := range [][2]string{
		{},
		{"namespace n", "namespace m"},
		{"E : ubyte", "E : short"},
		{"E : ubyte", "E : ubyte (bit_flags)"},
		{"A, B", "A, B = 2"},
		{"A, B", "A, Z"},
		{"x: int; y: int;", "y: int; x: int;"},
		{"x: int;", "x: int (key);"},
		{"struct P", "struct P (force_align: 8)"},
		{"{ C }", "{ C = 2 }"},
		{"{ C }", "{ Alias: C }"},
		{"union U", "union U : int"},
		{"n: int", "m: int"},
		{"n: int", "n: long"},
		{"= 16", "= 17"},
		{"= 16", "= null"},
		{"= 16", ""},
		{"s: string", `s: string = "x"`},
		{"id: 0", "id: 0, key"},
		{"id: 1", "id: 1, required"},
		{"id: 1", "id: 1, deprecated"},
		{"id: 1", "id: 1, nullable"},
		{"id: 2", "id: 2, flexbuffer"},
		{"id: 2", "id: 2, force_align: 16"},
		{"id: 2", `id: 2, nested_flatbuffer: "C"`},
		{"id: 3", `id: 3, hash: "fnv1_32"`},
		{"rpc_service S", "rpc_service S (host)"},
		{"rpc_service S", `rpc_service S (config: "C")`},
		{"Get(T): T", "Get(C): T"},
		{"Get(T): T", "Get(T): C"},
		{"Get(T): T", `Get(T): T (streaming: "client")`},
		{"Get(T): T", `Get(T): T (streaming: "server")`},
		{"Get(T): T", "Get(T): T (default)"},
		{"Get(T): T", "Get(T): T (cached)"},
		{"Get(T): T", "Get(T): T (idempotent)"},
		{"root_type T;", "root_type C;"},
		{"root_type T;", `root_type T; file_identifier "ABCD";`},
	} {
		got := hashAfter(t, "a.fbs", edit)
		if other, ok := seen[got]; ok {
			t.Errorf("%q and %q give one hash", edit, other)
		}
		seen[got] = edit
	}
}

package idl_test

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/flatc"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/testenv"
)

// save writes files, given as name and content in turn, and returns the path of the first.
func save(t *testing.T, files ...string) string {
	t.Helper()
	dir := t.TempDir()
	for i := 0; i < len(files); i += 2 {
		path := filepath.Join(dir, files[i])
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(files[i+1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, files[0])
}

func load(t *testing.T, files ...string) *idl.Result {
	t.Helper()
	loaded, err := idl.Load(save(t, files...), idl.Options{})
	if err != nil {
		t.Fatalf("%q: %v", files, err)
	}
	return loaded
}

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

// corners are odd but valid schemas, which flatc 2.0.8 and later accept.
var corners = []string{
	"table table { enum:int; struct:int; include:int; namespace:table; true:bool; null:int; int:int; }",
	`native_include "x.h"; namespace a . b; table T {} namespace; table U { t:a.b.T; } file_extension 'x';`,
	`attribute x; attribute "y-z"; table T (x: -1, "y-z": '\u00e9\ud83d\ude00\x41\/') { a:int (x, x: 2); }`,
	"table T { a:int = 010; b:int = +5; c:int = -0x10; d:uint = -0; e:long = -9223372036854775808; f:ulong = 0xFFFFFFFFFFFFFFFF; }",
	`table T { a:int = " 7 "; b:bool = "true"; c:bool = 2; d:float = "1.5"; e:int = "null"; f:bool = null; }`,
	"table T { a:float = .5; b:float = 5.; c:double = -1E-3; d:float = 0x1.8p1; e:float = 0.1; f:float = 16777217; g:double = -0.0; h:float = 1e39; }",
	"table T { a:float = nan; b:double = -inf; c:double = +infinity; d:float = -nan; e:double = NaN; f:double = rad(180); g:float = sin(rad(30)); }",
	`enum F:ubyte (bit_flags) { A, B, C = 7 } table T { a:F = "A C"; b:F; c:F = 6; d:int = "F.B F.C"; }`,
	"enum E:long { A = 5, B = -9223372036854775808, C, D = 5, } enum Empty:byte {} enum F:E { X } table T { e:E = C; n:Empty; }",
	"enum Big:ulong { Top = 18446744073709551615, Zero = 0 } table T { d:Big = Top; v:[Big]; }",
	"struct A { a:byte; } struct B (force_align: 16) { a:A; d:double = 0; } struct C { a:[A:3]; b:[B:2]; c:bool = false; }",
	"struct S { a:[float:30000]; }",
	"namespace a.b; table X {} struct S { n:int; } union U { a.b.X = 9, Again:X = 3, S, Text:string, } table T { us:[U]; u:U (required); n:int; }",
	`union U {} table T { b:int (id: "2"); u:U (id: 1, deprecated); v:[U] (id: 0x4); }`,
	"namespace a; table A { b:b.B; } namespace b; table B { a:a.A; }",
	"namespace a; table T { u:U; } namespace z; table U {}",
	"table U {} namespace a; table T { u:U; } table U {}",
	"namespace B; table O {} namespace A.A; table T { x:A.B.O; y:B.O; } namespace A.B; table O {}",
	"table T { u:U; } root_type U; table U { s:string (key); }",
	`table T { a:[ubyte] (nested_flatbuffer: "U", force_align: 16); b:[uint] (hash: "fnv1a_32"); c:[ubyte] (flexbuffer); } table U {}`,
}

func TestCornersOfTheLanguageMeanWhatTheyDoToFlatc(t *testing.T) {
	c := &flatc.Compiler{Path: testenv.Tool(t, "flatc")}
	for _, text := range corners {
		if err := c.Check(t.Context(), load(t, "a.fbs", text)); err != nil {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestWhatACompiledSchemaCannotConfirm(t *testing.T) {
	s := load(t, "a.fbs", `attribute nullable;
enum Big:ulong { Top = 18446744073709551615 (deprecated) }
struct Id { b:[ubyte:16] (key); }
union U:short { M = -3 (deprecated), Id = 1000 }
/// One.
///
///  Two.
table M {
  d:Big = Top; s:string = "a\"b"; v:[int] = []; id:Id (key); n:string (nullable); f:float = 0.1;
  nested:[ubyte] (nested_flatbuffer: "M", force_align: 8);
}`).Schema
	m := s.Tables[0]
	want(t, "doc", m.Doc, "One.\n\n Two.")
	want(t, "ulong default", uint64(m.Fields[0].Default.Int), math.MaxUint64)
	want(t, "string default", m.Fields[1].Default.String, `a"b`)
	want(t, "keys", m.Fields[3].Key && s.Structs[0].Fields[0].Key, true)
	want(t, "nullable", m.Fields[4].Nullable, true)
	want(t, "float default", m.Fields[5].Default.Float, float64(float32(0.1)))
	want(t, "nested root", m.Fields[6].NestedRoot, m)
	want(t, "alignment", m.Fields[6].ForceAlign, 8)
	want(t, "union base", s.Unions[0].Base, schema.KindInt16)
	want(t, "union tag", s.Unions[0].Members[0].Value, -3)
	want(t, "value attributes", fmt.Sprint(s.Enums[0].Values[0].Attrs), "map[deprecated:]")
}

func describe(s *schema.Schema) string {
	var words []string
	add := func(on bool, word string) {
		if on {
			words = append(words, word)
		}
	}
	for _, service := range s.Services {
		add(true, service.Name)
		add(service.Host, "host")
		if service.Config != nil {
			add(true, "config="+service.Config.Name)
		}
		for _, m := range service.Methods {
			add(true, fmt.Sprintf("%s(%s):%s", m.Name, m.Request.Name, m.Response.Name))
			add(m.Default, "default")
			add(m.Cached, "cached")
			add(m.Idempotent, "idempotent")
			add(m.ClientStreams, "client")
			add(m.ServerStreams, "server")
		}
	}
	return strings.Join(words, " ")
}

func TestServices(t *testing.T) {
	const payloads = `table GetRequest {} table GetResponse {} table LoneRequest {}
		union RequestPayload (config: "T") { GetRequest (cached), LoneRequest, PutRequest:T, T }
		union ResponsePayload { PutResponse:T, GetResponse }`
	for _, tc := range []struct {
		text, want string
		warnings   int
	}{
		{`rpc_service S (config: "Later") { A(T):Later (default, cached, idempotent); } table Later {}`,
			"S config=Later A(T):Later default cached idempotent", 0},
		{`rpc_service S (host) { A(T):T (streaming: "client"); B(T):T (streaming: "server"); C(T):T (streaming: "bidi"); D(T):T (streaming: "none"); }`,
			"S host A(T):T client B(T):T server C(T):T client server D(T):T", 0},
		{`rpc_service S (host: "false") { A(T):T (cached: 0, default: "true"); }`, "S A(T):T default", 0},
		{`rpc_service S (host: "example.org", config: "conf/s.json") { A(T):T (cached: 60); }`, "S A(T):T", 3},
		{`table F (config: 1, host) { a:int (default: "7", cached); b:T (nullable); c:int (nullable); }`, "", 1},
		{payloads, "Plugin config=T Get(GetRequest):GetResponse cached Put(T):T", 1},
		{payloads + "rpc_service S { A(T):T; }", "S A(T):T", 0},
		{"namespace n; union RequestPayload { ARequest:T } union ResponsePayload { AResponse:T }", "n.Plugin A(T):T", 0},
	} {
		loaded := load(t, "a.fbs", declared+tc.text)
		want(t, tc.text, describe(loaded.Schema), tc.want)
		want(t, "warnings for "+tc.text, len(loaded.Warnings), tc.warnings)
	}
}

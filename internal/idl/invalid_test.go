package idl_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/testenv"
)

// mistake is a schema with one error, and a part of what we say about it.
type mistake struct{ text, want string }

// invalid schemas are refused by flatc too.
var invalid = []mistake{
	{"// only a comment", "1:1: this file declares nothing"},
	{"table T { a:int }", `1:16: missing ";"`},
	{"table T { a:int;", `missing "}" to close T`},
	{"table T { a:int;\ntable U { t:T; }", `1:17: missing "}" to close T`},
	{"table T {};", `none follows a closing "}"`},
	{"table T { int a; }", "a field is written name:type;"},
	{"table T { a:map<string,int>; }", `[Entry] (as: "map"), with table Entry { key: string (key); value: int; }`},
	{"table T { map<long, a.B> counts = 1; }", "table Entry { key: long (key); value: a.B; }"},
	{"table T { a:Timestamp; }", `write long (as: "time"), after attribute "as";`},
	{"table T { a:google.protobuf.Duration; }", `write long (as: "duration")`},
	{"table T { a:google.protobuf.Struct; }", `write string (as: "json")`},
	{`table T { a:long (as: "time"); }`, `declare it first with: attribute "as";`},
	{"table T { a:int[]; }", "a vector is written [T]"},
	{"table T { a:int, b:int; }", `expected ";", found ","`},
	{"tabel T {} table U { t:T; }", `did you mean "table"?`},
	{"message T {}", `did you mean "table"?`},
	{"table T {} /* open", "never closed"},
	{"table T { a:int; /// late\n}", "line of its own"},
	{"# note\ntable T {}", "a comment starts with //"},
	{"table Caf\u00e9 {}", "1:10: illegal character"},
	{"table T\xe9 {}", "byte 0xE9 is not UTF-8"},
	{"attribute \"a;\ntable T {}", "not closed"},
	{`attribute "\q";`, "invalid escape"},
	{`attribute "\ud800";`, "invalid escape"},
	{`attribute "\xff";`, "not UTF-8"},
	{"attribute \"a\tb\";", "as an escape"},
	{`include "sub\dir\a.fbs";`, "a path with /"},
	{`include "sub\base.fbs";`, "write the path with /"},
	{`include "none.fbs"; table T { a:FromThere (theirs); }`, `cannot include "none.fbs"`},
	{`table T {} include "a.fbs";`, "before all declarations"},
	{"namespace a.;", "a name after the dot"},

	{"table T { a:strng; }", `unknown type "strng"; did you mean "string"?`},
	{"table T { a:bytes; }", `did you mean "[ubyte]"?`},
	{"namespace a; table Item {} table T { i:Itme; }", `did you mean "Item"?`},
	{"namespace a; table Item {} namespace b; table T { i:Item; }", `did you mean "a.Item"?`},
	{"namespace a.b; table T { u:b.U; } table U {}", "spell it a.b.U"},
	{"table T { e:E; } enum E:int { A }", "must be declared before it is used"},
	{"table T { u:U; } union U { T }", "must be declared before it is used"},
	{"table T {} table T {}", "already declared at a.fbs:1:7"},
	{"table T {} enum T:int { A }", "already declared"},
	{"table T { a:int; a:int; }", "field a is already declared"},
	{"table T { T:int; }", "has the name of a table"},
	{"table T { a:[[int]]; }", "cannot be nested"},
	{"table T { a:[int:2]; }", "a table cannot hold an array"},
	{"table T { a:[int]; a_length:int; }", "clashes"},
	{"union U {} table T { u:U; u_type:int; }", "clashes"},
	{"union U {} table T { u:[U]; u_type:int; }", "clashes"},
	{"root_type T; table T {}", "declare it first"},
	{"struct S { a:int; } root_type S;", "root_type must be a table"},
	{`file_identifier "ABC";`, "exactly 4 bytes"},

	{"struct S {}", "has no fields"},
	{"struct S { a:string; }", "make S a table"},
	{"struct S { a:[int]; }", "make S a table"},
	{"table T {} struct S { a:[T:2]; }", "make S a table"},
	{"struct S { a:R; } struct R { a:int; }", "must be declared before a struct"},
	{"struct S { a:[int:0]; }", "from 1 to 65535"},
	{"struct S { a:[int:65536]; }", "from 1 to 65535"},
	{"struct S { a:int = 1; }", "cannot have a default"},
	{"struct S { a:int (deprecated); }", "does not apply in a struct"},
	{"struct S { a:int (required); }", "required does not apply"},
	{"struct S (force_align: 2) { a:int; }", "from 4 to 32"},
	{"struct S (force_align: 12) { a:int; }", "power of two"},
	{"enum E:int { A = 1 } struct S { e:E; }", "needs a value 0"},

	{"enum E { A }", "needs an integer type"},
	{"enum E:float { A }", "must be an integer"},
	{"enum E:bool { A }", "must be an integer"},
	{"enum E:int { A, A }", "already declared"},
	{"enum E:int { A; B }", `expected ",", found ";"`},
	{"enum E:int { A = 1, B = 1 }", "the same number"},
	{"enum E:byte { A = 128 }", "from -128 to 127"},
	{"enum E:ulong { A = -1 }", "does not fit"},
	{"enum E:ubyte { A = 255, B }", "use a wider type"},
	{"enum E:ulong { A = 0xFFFFFFFFFFFFFFFF, B }", "use a wider type"},
	{"enum E:ubyte (bit_flags) { A = 8 }", "bits 0 to 7"},
	{"enum E:byte (bit_flags) { A = 7 }", "bits 0 to 6"},
	{"union U { A:int }", "holds tables, structs and strings"},
	{"union U { string }", "as in Text:string"},
	{"table T {} union U { T, T }", "already declared"},
	{"table T {} union U { T = 0 }", "same number as NONE"},
	{"table T {} union U { T = 256 }", "does not fit"},
	{"table T {} union U { NONE:T }", "the empty union"},

	{"table T { a:ubyte = 256; }", "does not fit"},
	{"table T { a:long = 9223372036854775808; }", "does not fit"},
	{"table T { a:int = 1.5; }", "not an integer"},
	{"table T { a:int = true; }", "not an integer"},
	{"table T { a:int = 1_000; }", "invalid number"},
	{"table T { a:float = 1.5f; }", "invalid number"},
	{"table T { a:float = 0x10; }", "needs an exponent"},
	{"table T { a:float = big; }", "not a number"},
	{"table T { a:float = radd(1); }", `did you mean "rad"?`},
	{"table T { a:bool = True; }", `did you mean "true"?`},
	{"table T { a:string = null; }", "a quoted string"},
	{"table T { a:[int] = [1]; }", "the only default"},
	{"table T { a:T = null; }", "cannot have a default"},
	{"enum E:int { Red = 1 } table T { e:E; }", "such as = Red"},
	{"enum E:int { Red } table T { e:E = 5; }", "not a value of enum E"},
	{"enum E:int { Red } table T { e:E = red; }", `did you mean "Red"?`},
	{"enum E:int { Red } table T { e:E = E.Red; }", "without its enum: Red"},
	{"enum E:int { null } table T { e:E = null; }", "also a value"},

	{"table T { a:string (requried); }", `did you mean "required"?`},
	{"table T { a:string (nullable); }", `declare it first with: attribute "nullable";`},
	{"attribute x; table T (x: true) {}", "an integer or a quoted string"},
	{"attribute x; table T (x: 1.5) {}", "an integer or a quoted string"},
	{"attribute x; table T (x: 3000000000) {}", "put it in quotes"},
	{"table T { a:int (required); }", "required does not apply"},
	{"table T { a:int (key); b:int (key); }", "a already is"},
	{"table T { a:[int] (key); }", "key applies to"},
	{"table T { a:int = null (key); }", "key applies to"},
	{"table T { a:int (id: 0); b:int; }", "b needs an id"},
	{"table T { a:int (id: 1); }", "no field of T has id 0"},
	{"table T { a:int (id: -1); }", "invalid id"},
	{"table T { a:int (id: 0); b:int (id: 0); }", "a and b both take id 0"},
	{"union U {} table T { u:U (id: 0); }", "a union takes two ids"},
	{"union U {} table T { a:int (id: 0); u:U (id: 1); }", "the type tag of union u"},
	{`table T { a:int (hash: "fnv1_64"); }`, "fnv1_32 or fnv1a_32"},
	{`table T { a:string (hash: "fnv1_32"); }`, "only to integers"},
	{`table T { a:[byte] (nested_flatbuffer: "T"); }`, "only to [ubyte]"},
	{`table T { a:[ubyte] (nested_flatbuffer: "Nobody"); }`, "unknown type"},
	{"table T { a:[ubyte] (nested_flatbuffer); }", "the root table in quotes"},
	{"table T { a:string (flexbuffer); }", "only to [ubyte]"},
	{"table T { a:int (shared); }", "only to a string"},
	{"table T { a:int (native_inline); }", "only to a struct"},
	{`table T { a:int (cpp_type: "X"); }`, "with a hash"},
	{`table T { a:int (native_custom_alloc: "X"); }`, "not to a field"},

	{"rpc_service S {}", "at least one method"},
	{"table T {} rpc_service S { M(T):T; M(T):T; }", "method M is already declared"},
	{"table T {} rpc_service S { M(T):T; } rpc_service S { M(T):T; }", "service S is already declared"},
	{"table T {} rpc_service S { M():T; }", "expected the request table"},
	{"table T {} rpc_service S { M(T):string; }", "a response must be a table"},
	{"struct T { a:int; } table R {} rpc_service S { M(T):R; }", "a request must be a table"},
}

const declared = `attribute config; attribute host; attribute cached; attribute default; attribute nullable; table T {} `

// unusable schemas are refused by us, though some or all versions of flatc take them.
var unusable = []mistake{
	{"struct Loop { n:int; next:Loop; }", "1:27: struct Loop cannot contain itself"},
	{"table T {\n  big:[ubyte] (vector64);\n}", "2:16: vector64 on field big asks for 64-bit offsets"},
	{"table T {} union U { A:T = 1, B:T = 1 }", "the same number"},
	{"table T {} root_type T; {}", "JSON data belongs in a file of its own"},
	{"struct S { a:[int:20000]; b:int; }", "past the limit of 65535"},
	{"table T {} // \x00\ntable U {}", "zero byte"},
	{declared + "rpc_service S { A(T):T (default); B(T):T (default); }", "A already is"},
	{declared + `rpc_service S { A(T):T (cached, streaming: "server"); }`, "cannot be cached"},
	{declared + `rpc_service S { A(T):T (streaming: "sever"); }`, `did you mean "server"?`},
	{declared + `table Config {} rpc_service S (config: "Confg") { A(T):T; }`, `did you mean "Config"?`},
	{declared + `struct C { a:int; } rpc_service S (config: "C") { A(T):T; }`, "config must be a table"},
	{declared + `rpc_service S (host, config: "T") { A(T):T; }`, "cannot have a config"},
}

func TestOneMistakeGivesOneClearError(t *testing.T) {
	for _, m := range append(invalid, unusable...) {
		_, err := idl.ParseString("a.fbs", m.text)
		if list, _ := errors.AsType[idl.Errors](err); len(list) != 1 || !strings.Contains(err.Error(), m.want) {
			t.Errorf("%q: want one error with %q, got:\n%v", m.text, m.want, err)
		}
	}
}

func TestFlatcRefusesTheInvalidSchemasToo(t *testing.T) {
	flatc, dir := testenv.Tool(t, "flatc"), t.TempDir()
	path := filepath.Join(dir, "a.fbs")
	for _, m := range invalid {
		if err := os.WriteFile(path, []byte(m.text), 0o600); err != nil {
			t.Fatal(err)
		}
		out, err := exec.CommandContext(t.Context(), flatc, "--binary", "--schema", "-o", dir, path).CombinedOutput()
		if err == nil || !strings.Contains(string(out), "error") {
			t.Errorf("flatc does not refuse %q: %v %s", m.text, err, out)
		}
	}
}

func TestErrorsComeAllAtOnceWithTheirLines(t *testing.T) {
	_, err := idl.ParseString("shop.fbs", "table Item {\n\t/* é */ name:strng;\n  price:int\n  size:ubyte = 300;\n}\n")
	const want = `shop.fbs:2:15: unknown type "strng"; did you mean "string"?
    	/* é */ name:strng;
    	             ^
shop.fbs:3:12: missing ";"
      price:int
               ^
shop.fbs:4:16: 300 does not fit uint8, which is from 0 to 255
      size:ubyte = 300;
                   ^`
	if err == nil || err.Error() != want {
		t.Errorf("got:\n%v\nwant:\n%s", err, want)
	}
}

func TestErrorsDoNotSteerTheTerminal(t *testing.T) {
	_, err := idl.ParseString("a.fbs", "table T (\"\\u001b[2J\") {} // \x1b[2J")
	if err == nil || strings.Contains(err.Error(), "\x1b") {
		t.Errorf("got %q", err)
	}
}

package compat

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/testenv"
)

// parse puts the attribute declarations on the first line, so that text starts on line 2.
func parse(t *testing.T, name, text string) *schema.Schema {
	t.Helper()
	s, err := idl.ParseString(name, `attribute "config"; attribute "host"; attribute "cached"; attribute "default"; attribute "nullable";`+"\n"+text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// versions reads both schemas from one text, in which «a→b» is a in the old and b in the new.
func versions(t *testing.T, text string) (before, after *schema.Schema) {
	t.Helper()
	var a, b strings.Builder
	for text != "" {
		var same, change string
		same, text, _ = strings.Cut(text, "«")
		change, text, _ = strings.Cut(text, "»")
		was, is, _ := strings.Cut(change, "→")
		a.WriteString(same + was)
		b.WriteString(same + is)
	}
	return parse(t, "old.fbs", a.String()), parse(t, "new.fbs", b.String())
}

// changes has every finding of each change, as "rule subject", in the order of the report.
var changes = []struct{ text, want string }{
	{"table T { a:int; «b:int;→» }", "field-removed T.b"},
	{"table T { «a:int;→» b:int; }", "field-removed T.a, field-moved T.b"},
	{"table T { a:int; «→x:int;» b:int; }", "field-moved T.b, field-added T.x"},
	{"table T { «a:int; b:int;→b:int; a:int;» }", "field-moved T.b, field-moved T.a"},
	{"table T { «a:int (deprecated)→price:int»; b:int; }", "field-reused T.price, field-renamed T.price"},
	{"enum E:byte { A, «B (deprecated)→X» }", "enum-value-reused E.X, enum-value-renamed E.X"},
	{"enum E:byte { A, «B→Unused» (deprecated) }", "enum-value-renamed E.Unused"},
	{"enum E:byte { A, B« (deprecated)→» } table T { «→a:int;» }", "field-added T.a"},
	{"table A {} union U { «Old:A (deprecated)→New:A» }", "union-member-reused U.New, union-member-renamed U.New"},
	{"table T { «a→unused»:int (deprecated); }", "field-renamed T.unused"},
	{"table T { a:int« (deprecated)→»; }", "field-added T.a"},
	{"namespace «a→b»; table T { x:«int→string»; }", "field-type-changed b.T.x, type-renamed b.T"},
	{"«→namespace b;» enum E:byte { A«, B→» }", "enum-value-removed b.E.B, type-renamed b.E"},
	{"namespace «v1→v2».a; table T { x:int; } namespace «v1.z→v2.z»; table T { x:«long→int»; } «→namespace v0.b; table T {}»",
		"field-type-changed v2.z.T.x, type-renamed v2.a.T, type-renamed v2.z.T, type-added v0.b.T"},
	{"«table→struct» P { x:int; }", "type-kind-changed P, type-removed P, type-added P"},
	{"table T { a:«int→uint»; }", "field-type-changed T.a"},
	{"table T { a:[«int→float»]; }", "field-type-changed T.a"},
	{"table T { a:«string→[ubyte]»; }", "field-type-changed T.a"},
	{"table A {} table B {} table T { a:«A→B»; }", "field-type-changed T.a"},
	{"«table A { n:int; }→table B { n:long; }» table T { a:«A→B»; }", "field-type-changed B.n, field-type-changed T.a"},
	{"table T { a:int = «1→2»; }", "field-default-changed T.a"},
	{"table T { a:float = «0→-0.0»; }", "field-default-changed T.a"},
	{`table T { a:string«→ = "x"»; }`, "field-default-changed T.a"},
	{"enum E:byte { A, B } table T { e:E = «A→B»; }", "field-default-changed T.e"},
	{"table T { a:string«→ (required)»; }", "field-required-added T.a"},
	{"table T { «→a:string (required);» }", "field-required-added T.a"},
	{"table T { a:string« (required)→»; }", "field-required-dropped T.a"},
	{"table T { a:string («required→deprecated»); }", "field-required-dropped T.a, field-deprecated T.a"},
	{"table T { a:int«→ = null»; }", "field-presence-changed T.a"},
	{"table T { a:string« (nullable)→»; }", "field-presence-changed T.a"},
	{"table T { a:int«→ (key)»; }", "field-key-changed T.a"},
	{"table T { a:[ubyte]«→ (flexbuffer)»; }", "field-encoding-changed T.a"},
	{`table A {} table T { a:[ubyte] (nested_flatbuffer: "«A→T»"); }`, "field-encoding-changed T.a"},
	{`table T { a:uint (hash: "«fnv1_32→fnv1a_32»"); }`, "field-encoding-changed T.a"},
	{"table T { a:[ubyte]«→ (force_align: 16)»; }", "field-encoding-changed T.a"},
	{"struct S { a:int; «→b:int;» }", "struct-changed S, struct-changed S.b"},
	{"struct S { a:int; b:byte; «→c:byte;» }", "struct-changed S.c"},
	{"struct S { a:«int→float»; }", "struct-changed S.a"},
	{"struct S «→(force_align: 8)» { a:[int:2]; }", "struct-changed S"},
	{"enum E:«byte→short» { A } table T { e:E; v:[E]; }", "base-type-changed E"},
	{"table A {} union U«→:int» { A }", "base-type-changed U"},
	{"enum E:byte { A«, B→» }", "enum-value-removed E.B"},
	{"enum E:byte { A, «→X,» B }", "enum-value-renumbered E.B, enum-value-added E.X"},
	{"table A {} table B {} union U { A«, B→» }", "union-member-removed U.B"},
	{"table A {} union U { A«→ = 2» }", "union-member-renumbered U.A"},
	{"table A {} table B {} union U { X:«A→B» }", "union-member-type-changed U.X"},
	{"table M {} rpc_service «S→R» { A(M):M; }", "service-removed S, service-added R"},
	{"table M {} rpc_service S «→(host)» { A(M):M; }", "service-side-changed S"},
	{`table M {} rpc_service S «(config: "M")→» { A(M):M; }`, "service-config-changed S"},
	{`table M { s:string (required); } rpc_service S «→(config: "M")» { A(M):M; }`, "service-config-changed S"},
	{"table M {} rpc_service S { A(M):M; «B(M):M;→» }", "method-removed S.B"},
	{"table M {} table N {} rpc_service S { A(«M→N»):M; }", "method-type-changed S.A"},
	{"table M {} table N {} rpc_service S { A(M):«M→N»; }", "method-type-changed S.A"},
	{`table M {} rpc_service S { A(M):M«→ (streaming: "server")»; }`, "method-streaming-changed S.A"},
	{`table M {} rpc_service S { A(M):M (streaming: "«client→bidi»"); }`, "method-streaming-changed S.A"},
	{"table M {} rpc_service S { A(M):M« (idempotent)→»; }", "method-promise-dropped S.A"},
	{"table A {} table B {} root_type «A→B»;", "root-type-changed root_type"},
	{`table A {} root_type A; file_identifier "«ABCD→ABCE»";`, "file-identifier-changed file_identifier"},

	{"table «A→B» { next:«A→B»; } rpc_service S { M(«A→B»):«A→B»; }", "type-renamed B"},
	{"namespace «a→b»; table T {} root_type T;", "type-renamed b.T"},
	{"table A {} «table B {}→»", "type-removed B"},
	{"table T { «a→b»:int; }", "field-renamed T.b"},
	{"struct S { «a→b»:int; }", "field-renamed S.b"},
	{"table T { a:int«→ (deprecated)»; }", "field-deprecated T.a"},
	{"enum E:byte { A } table T { a:«byte→E»; }", "enum-use-changed T.a"},
	{`attribute "as"; table T { a:long«→ (as: "time")»; }`, "field-form-changed T.a"},
	{"enum E:byte { «A→B» }", "enum-value-renamed E.B"},
	{"table A {} union U { «X→Y»:A }", "union-member-renamed U.Y"},
	{"table M {} rpc_service S { A(M):M« (default)→»; }", "method-default-dropped S.A"},
	{"table A {} «root_type A;→»", "root-type-removed root_type"},

	{"table A {} «→table B {}»", "type-added B"},
	{"table T { a:int; «→b:string;» }", "field-added T.b"},
	{"table T { «→b:int (id: 1);» a:int (id: 0); }", "field-added T.b"},
	{"enum E:byte { A«→, B» }", "enum-value-added E.B"},
	{"table A {} table B {} union U { A«→, B» }", "union-member-added U.B"},
	{"table M {} «→rpc_service S { A(M):M; }»", "service-added S"},
	{"table M {} rpc_service S { «→B(M):M;» A(M):M; }", "method-added S.B"},
	{"table M {} rpc_service S { A(M):M«→ (cached)»; }", "attribute-added S.A"},

	{"«table A {} table B {}→table B {} /* moved */ table A {}»", ""},
	{"table T { a:«int→int32» = «16→0x10»; f:float = nan; }", ""},
}

func summary(findings []Finding) string {
	var parts []string
	for _, f := range findings {
		parts = append(parts, f.Rule.ID+" "+f.Subject)
	}
	return strings.Join(parts, ", ")
}

func TestEachChangeGivesItsFindings(t *testing.T) {
	unused := slices.DeleteFunc(slices.Clone(Rules), func(r *Rule) bool { return r == tooDifferent })
	for _, c := range changes {
		findings := Compare(versions(t, c.text))
		if got := summary(findings); got != c.want {
			t.Errorf("%s:\ngot  %s\nwant %s", c.text, got, c.want)
		}
		for _, f := range findings {
			unused = slices.DeleteFunc(unused, func(r *Rule) bool { return r == f.Rule })
			if f.Pos.Line != 2 || (f.Pos.File == "old.fbs") != f.InOld() {
				t.Errorf("%s: %s is at %s", c.text, f, f.Pos)
			}
		}
	}
	for _, r := range unused {
		t.Errorf("no change here gives %s", r.ID)
	}
}

func TestAFindingPointsAtTheChange(t *testing.T) {
	findings := Compare(versions(t, "table T {\n  a: int;\n  b: ulong = «1→18446744073709551615»;\n}"))
	const want = "new.fbs:4:3 the default of field T.b changed from 1 to 18446744073709551615 [field-default-changed]"
	if len(findings) != 1 || fmt.Sprint(findings[0].Pos, findings[0]) != want {
		t.Errorf("got %+v", findings)
	}
}

func TestATypeThatChangedItsKindIsNamedWithBoth(t *testing.T) {
	findings := Compare(versions(t, "«table→struct» P { x:int; } table T { p:[P]; }"))
	if want := "the type of field T.p changed from table P to struct P"; len(findings) == 0 || findings[0].Message != want {
		t.Errorf("got %v", findings)
	}
}

// Two rings of renamed tables, whose lengths share no factor, meet in every possible pair.
func TestAComparisonIsBounded(t *testing.T) {
	ring := func(prefix string, n int) *schema.Schema {
		var b strings.Builder
		for i := range n {
			fmt.Fprintf(&b, "table %s%d { next:%[1]s%[3]d;", prefix, i, (i+1)%n)
			for j := range 50 {
				fmt.Fprintf(&b, " f%d:int;", j)
			}
			b.WriteString("}\n")
		}
		return parse(t, "ring.fbs", b.String()+"root_type "+prefix+"0;")
	}
	if got := Compare(ring("A", 101), ring("B", 103)); len(got) != 1 || got[0].Rule != tooDifferent {
		t.Errorf("got %.200s", summary(got))
	}
}

func TestTheManualListsEveryRule(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "evolution.md"))
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range Rules {
		if row := fmt.Sprintf("| `%s` | %s | %s |\n", r.ID, r.Level, r.Summary); !strings.Contains(string(manual), row) {
			t.Errorf("docs/evolution.md lacks the row %s", row)
		}
	}
}

package compat

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/schema"
)

// sides returns both versions as a peer gets them: through their descriptors.
func sides(t *testing.T, text string) (older, newer Side) {
	t.Helper()
	side := func(name string, s *schema.Schema) Side {
		received, err := schema.ParseDescriptor(s.Descriptor())
		if err != nil {
			t.Fatal(err)
		}
		return Side{name, hash.Of(s), received}
	}
	before, after := versions(t, text)
	return side("the plugin", before), side("the host", after)
}

func TestTheHandshakeAppliesTheRulesWhicheverSideIsNewer(t *testing.T) {
	for _, c := range changes {
		before, after := versions(t, c.text)
		safe := Count(Compare(before, after), Wire) == 0 || Count(Compare(after, before), Wire) == 0
		older, newer := sides(t, c.text)
		for _, ends := range [][2]Side{{older, newer}, {newer, older}} {
			if err := Check(ends[0], ends[1], "", Compatible); (err == nil) != safe {
				t.Errorf("%s, called by %s: got %v", c.text, ends[0].Name, err)
			}
			mismatch, refused := errors.AsType[*MismatchError](Check(ends[0], ends[1], "", Exact))
			if refused != (older.Hash != newer.Hash) || refused && mismatch.Compatible != safe {
				t.Errorf("%s, called by %s, exact: got %v", c.text, ends[0].Name, mismatch)
			}
		}
	}
}

func TestSidesThatEachAddedSomethingAreRefused(t *testing.T) {
	a, b := sides(t, "table M { «a:int;→» } table N { «→b:int;» }")
	if Check(a, b, "", Compatible) == nil || Check(b, a, "", Compatible) == nil {
		t.Error("neither follows from the other, but they were accepted")
	}
}

func TestOnlyTheServiceInUseIsJudged(t *testing.T) {
	for text, accepted := range map[string]bool{
		"table M { «→n:int;» } rpc_service S { A(M):M; } «table X {} rpc_service Mine { A(X):X; }→»":          true,
		"table M { «→n:int;» } rpc_service S { A(M):M; } rpc_service H (host) { A(M):M; «B(M):M;→» }":         true,
		"table M { «→n:int;» } rpc_service S { A(M):M; «B→C»(M):M; }":                                         true,
		"table M {} table X { n:«int→string»; } root_type «X→M»; rpc_service S { A(M):M; «B(X):X;→» }":        true,
		"table X { n:«int→string»; } union U { X } table M { u:U; } rpc_service S { A(M):M; }":                false,
		`table X { n:«int→string»; } table M {} rpc_service S (config: "X") { A(M):M; }`:                      false,
		`table X { n:«int→long»; } table M { x:[ubyte] (nested_flatbuffer: "X"); } rpc_service S { A(M):M; }`: false,
		`table M {} rpc_service S { A(M):M«→ (streaming: "server")»; }`:                                       false,
	} {
		a, b := sides(t, text)
		for _, ends := range [][2]Side{{a, b}, {b, a}} {
			if err := Check(ends[0], ends[1], "S", Compatible); (err == nil) != accepted {
				t.Errorf("%s, called by %s: got %v", text, ends[0].Name, err)
			}
			if mismatch, refused := errors.AsType[*MismatchError](Check(ends[0], ends[1], "S", Exact)); !refused || mismatch.Compatible != accepted {
				t.Errorf("%s, called by %s, exact: got %v", text, ends[0].Name, mismatch)
			}
		}
	}
}

func TestAMismatchSaysWhatDiffersAndWhatToDo(t *testing.T) {
	for _, c := range []struct {
		text string
		want []string
	}{
		{"table M { «→n:int;» } rpc_service S { «→B(M):M;» A(M):M; }", []string{
			"going from the plugin to the host:\n  safe: field M.n was added [field-added]\n  safe: method S.B was added [method-added]\n",
			`compatibility = "compatible" would accept this`,
		}},
		{"table M { n:«int→long»; } rpc_service S { A(M):M; }", []string{"  wire: the type of field M.n changed", "does not accept wire breaks"}},
		{"enum E:byte { A«→" + numbered(", V%d", 25) + "» } table M { e:E; } rpc_service S { A(M):M; }", []string{"  and 5 more\n"}},
	} {
		older, newer := sides(t, c.text)
		for _, err := range []error{Check(older, newer, "S", Exact), Check(newer, older, "S", Exact)} {
			for _, want := range append(c.want, "differ for S", "the plugin has "+older.Hash, "the host has "+newer.Hash) {
				if !strings.Contains(fmt.Sprint(err), want) {
					t.Errorf("no %q in:\n%v", want, err)
				}
			}
		}
	}
}

func numbered(format string, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

func TestAMissingMethodNamesTheOlderSide(t *testing.T) {
	older, newer := sides(t, "table M {} rpc_service S { «→B(M):M;» A(M):M; } «→rpc_service R { A(M):M; }»")
	for _, c := range []struct {
		caller, callee        Side
		service, method, want string
	}{
		{newer, older, "S", "A", "<nil>"},
		{older, newer, "S", "A", "<nil>"},
		{newer, older, "S", "B", "the plugin has no method S.B: its contract (" + older.Hash + ") is older than that of the host"},
		{newer, older, "R", "", "the plugin has no service R: its contract"},
		{older, newer, "S", "C", "the contract of the host has no method S.C"},
	} {
		if got := fmt.Sprint(MissingMethod(c.caller, c.callee, c.service, c.method)); !strings.HasPrefix(got, c.want) {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

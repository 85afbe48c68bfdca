package contract

import (
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const v1 = `attribute "config"; attribute "cached";
table Config { greeting: string (required); times: ubyte; }
table Other { depth: int; times: ubyte; }
table M { a: int; }
rpc_service S (config: "Config") { Plain(M): M; Pure(M): M (cached, idempotent); }
rpc_service T (config: "Other") { Plain(M): M; }`

func info(t testing.TB, name string, edits ...string) *rpc.ServiceInfo {
	t.Helper()
	s, err := idl.ParseString("s.fbs", strings.NewReplacer(edits...).Replace(v1))
	if err != nil {
		t.Fatal(err)
	}
	return &rpc.ServiceInfo{Name: name, Contract: &rpc.Contract{Hash: hash.Of(s), Descriptor: string(s.Descriptor())}}
}

func verify(t testing.TB, infos ...*rpc.ServiceInfo) *Set {
	t.Helper()
	set, err := Verify(infos)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func wantError(t *testing.T, err error, code rpc.Code, parts ...string) {
	t.Helper()
	if rpc.CodeOf(err) != code {
		t.Fatalf("got %v, want %v", err, code)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("no %q in: %v", part, err)
		}
	}
}

func TestAClaimedHashIsNotTrusted(t *testing.T) {
	honest, liar := info(t, "S"), info(t, "S", "a: int", "a: string")
	set := verify(t, honest)
	actual := liar.Contract.Hash
	liar.Contract.Hash = honest.Contract.Hash
	_, err := Verify([]*rpc.ServiceInfo{liar})
	wantError(t, err, rpc.ContractMismatch, actual)
	wantError(t, set.CheckService(liar, false), rpc.ContractMismatch, actual)
}

func TestBadAnnouncementsAreRefused(t *testing.T) {
	for want, infos := range map[string][]*rpc.ServiceInfo{
		"not announced":       {{Name: "S"}},
		"cannot be read":      {{Name: "S", Contract: &rpc.Contract{Descriptor: "["}}},
		"not in its contract": {info(t, "U")},
		"served twice":        {info(t, "S"), info(t, "S")},
	} {
		_, err := Verify(infos)
		wantError(t, err, rpc.ContractMismatch, want)
	}
}

func TestCheck(t *testing.T) {
	same := info(t, "S")
	newer := info(t, "S", "a: int;", "a: int; b: int;", "Pure(", "Added(M): M; Pure(", "Plain(M): M;", "Plain(M): M (cached);")
	broken := info(t, "S", "a: int", "a: string")
	set := verify(t, info(t, "S"))
	pure := &rpc.Method{Service: newer, Name: "Pure"}
	for _, c := range []struct {
		method     *rpc.Method
		compatible bool
		traits     Traits
		code       rpc.Code
		parts      []string
	}{
		{method: &rpc.Method{Service: same, Name: "Plain"}},
		{method: &rpc.Method{Service: same, Name: "$has"}},
		{method: &rpc.Method{Service: same, Name: "Pure"}, traits: Traits{true, true}},
		{method: pure, compatible: true, traits: Traits{true, true}},
		{method: &rpc.Method{Service: newer, Name: "Plain"}, compatible: true}, // Only the plugin can promise a trait.
		{method: pure, code: rpc.ContractMismatch, parts: []string{same.Contract.Hash, newer.Contract.Hash, "compatible"}},
		{method: &rpc.Method{Service: newer, Name: "Added"}, compatible: true, code: rpc.Unimplemented, parts: []string{"Added", "the plugin"}},
		{method: &rpc.Method{Service: broken, Name: "$has"}, compatible: true, code: rpc.ContractMismatch, parts: []string{"M.a"}},
		{method: &rpc.Method{Service: same, Name: "Pure", ServerStreams: true}, code: rpc.ContractMismatch},
		{method: &rpc.Method{Service: same, Name: "Never"}, code: rpc.Unimplemented},
		{method: &rpc.Method{Service: info(t, "T"), Name: "Plain"}, code: rpc.Unimplemented, parts: []string{"it serves S"}},
		{method: &rpc.Method{Service: &rpc.ServiceInfo{Name: "S"}, Name: "Pure"}, traits: Traits{true, true}},
	} {
		for range 2 { // The second answer is a remembered one.
			traits, err := set.Check(c.method, c.compatible)
			if wantError(t, err, c.code, c.parts...); traits != c.traits {
				t.Errorf("%v: got %+v", c.method, traits)
			}
		}
	}
}

func TestAFloodOfContractsIsNotHeldOnTo(t *testing.T) {
	set := verify(t, info(t, "S"))
	junk := strings.Repeat("x", 1<<20)
	for range 100 {
		wantError(t, set.CheckService(&rpc.ServiceInfo{Name: "S", Contract: &rpc.Contract{Hash: junk}}, false), rpc.ContractMismatch)
	}
	if held := len(set.verdicts.values); held > maxKeptBytes>>20 {
		t.Errorf("%d contracts are held", held)
	}
}

func TestPin(t *testing.T) {
	s := info(t, "S")
	set := verify(t, s)
	wantError(t, set.Pin(""), rpc.OK)
	wantError(t, set.Pin(s.Contract.Hash), rpc.OK)
	wantError(t, set.Pin("sha256:00"), rpc.ContractMismatch, "sha256:00", s.Contract.Hash)
}

func TestConfigKeysGoToTheServicesThatHaveThem(t *testing.T) {
	set := verify(t, info(t, "S"), info(t, "T"))
	for want, config := range map[string]map[string]any{
		``:             nil,
		`T{"depth":2}`: {"depth": int64(2)},
		`S{"greeting":"Hi","times":3}T{"times":3}`: {"greeting": "Hi", "times": int64(3)},
	} {
		configs, err := set.Configs(config)
		wantError(t, err, rpc.OK)
		got := ""
		for _, info := range set.Infos() {
			if config, ok := configs[info]; ok {
				svc := set.services[info.Name]
				text, err := dynamic.Decode(svc.schema, svc.Config, config.Bytes(), dynamic.Options{})
				wantError(t, err, rpc.OK)
				got += info.Name + strings.Join(strings.Fields(string(text)), "")
			}
		}
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestConfigErrorsNameTheKey(t *testing.T) {
	set := verify(t, info(t, "S"))
	for want, config := range map[string]map[string]any{
		`"greting"; did you mean "greeting"?`: {"greting": "Hi"},
		"times":                               {"greeting": "Hi", "times": int64(256)},
		"greeting":                            {"times": int64(1)},
	} {
		_, err := set.Configs(config)
		wantError(t, err, rpc.InvalidArgument, want)
	}
	_, err := verify(t, info(t, "S", `(config: "Config")`, "")).Configs(map[string]any{"a": true})
	wantError(t, err, rpc.InvalidArgument, "no service of the plugin has a config table")
}

func BenchmarkRepeatCheck(b *testing.B) {
	set, m := verify(b, info(b, "S")), &rpc.Method{Service: info(b, "S"), Name: "Plain"}
	for b.Loop() {
		_, _ = set.Check(m, false)
	}
}

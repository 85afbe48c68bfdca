package nushell

import (
	"slices"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func TestHelpShowsDefaultsAsTypedAndWarnsOfDeprecation(t *testing.T) {
	s, err := idl.ParseString("test.fbs", `attribute "as";
		table Pair { k: string (key); v: int; }
		table T {
			since: long = 1000000000 (as: "time"); wait: long = 1500000000 (as: "duration");
			extra: string = "{\"a\": 1}" (as: "json"); word: string = "null"; ratio: float = 0.1;
			at: long (as: "time"); took: long (as: "duration"); pairs: [Pair] (as: "map"); x: double; data: [ubyte]; s: string;
		}
		rpc_service S { M(T): T (deprecated); }`)
	if err != nil {
		t.Fatal(err)
	}
	service := &describe.Service{Service: s.Services[0], Schema: s, Info: &rpc.ServiceInfo{Name: "S"}}
	sig := field(newCommand("p m", describe.Method{Method: service.Methods[0], Service: service}).signature("p"), "sig")
	var got []string
	for _, named := range as[list](field(sig, "named")) {
		if _, shown, ok := strings.Cut(as[string](field(named, "desc")), "(default: "); ok {
			got = append(got, strings.TrimSuffix(shown, ")"))
		}
	}
	if want := []string{"1970-01-01T00:00:01Z", "1.5s", `{"a":1}`, "null", "0.1"}; !slices.Equal(got, want) {
		t.Errorf("the defaults are %q, want %q", got, want)
	}
	if text := as[string](field(sig, "extra_description")); !strings.Contains(text, "deprecated") {
		t.Errorf("the description is %q", text)
	}
}

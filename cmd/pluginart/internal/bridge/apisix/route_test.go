package apisix

import (
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/filter"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func TestATokenOutlastsAPISIXsCaches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := newTokens(time.Hour)
		token := ts.hold(&route{key: "a"})
		for range 2 {
			if time.Sleep(114 * time.Minute); ts.find(token) == nil {
				t.Fatal("the token is gone within 1.9 times the expiry")
			}
		}
		time.Sleep(121 * time.Minute)
		if ts.hold(&route{key: "b"}); ts.find(token) != nil || len(ts.byToken)+len(ts.byKey) != 2 {
			t.Errorf("the expired token is kept: %v", ts.byToken)
		}
	})
}

func TestTokensAreBounded(t *testing.T) {
	ts := newTokens(time.Hour)
	for i := range maxTokens + 1 {
		ts.hold(&route{key: strconv.Itoa(i)})
	}
	if len(ts.byToken) > maxTokens || len(ts.byKey) > maxTokens {
		t.Errorf("%d tokens and %d keys are held", len(ts.byToken), len(ts.byKey))
	}
}

// filterOf finds the filter in a schema that has the contract, with one edit, and more text.
func filterOf(t *testing.T, old, edited, more string) (*describe.Service, *step, error) {
	text := strings.Replace(string(filter.Schema), old, edited, 1) + `attribute "cached";` + more
	loaded, err := idl.Load("test.fbs", idl.Options{ReadFile: func(string) ([]byte, error) { return []byte(text), nil }})
	if err != nil {
		t.Fatal(err)
	}
	p := new(describe.Plugin)
	for _, s := range loaded.Schema.Services {
		p.Services = append(p.Services, &describe.Service{Service: s, Info: &rpc.ServiceInfo{Name: s.Name}, Schema: loaded.Schema})
	}
	service, methods, err := findFilter(p)
	return service, &step{methods: methods}, err
}

func TestWhatCountsAsAFilter(t *testing.T) {
	const one = `rpc_service F { OnRequest(HttpRequest): Verdict; }`
	for _, c := range []struct{ old, edited, more, want string }{
		{"status: ushort;", "status: string;", one, "does not fit the bridge's contract"},
		{"", "", `rpc_service F { OnRequest(HttpResponse): Verdict; }`, "does not fit"},
		{"", "", `rpc_service F { OnRequest(HttpRequest): Verdict (streaming: "server"); }`, "does not fit"},
		{"", "", `rpc_service F { OnRequest(HttpRequest): Verdict (cached); }`, "is cached"},
		{"", "", one + `rpc_service G { OnResponse(HttpResponse): Edit; }`, "both apisix.F and apisix.G"},
	} {
		if _, _, err := filterOf(t, c.old, c.edited, c.more); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v gave %v", c, err)
		}
	}

	service, s, err := filterOf(t, "more_headers: bool;", "", one) // as built from an older contract
	if err != nil {
		t.Fatal(err)
	}
	if _, err := s.method(onResponse); err == nil {
		t.Error("a filter without OnResponse may be listed for responses")
	}
	for value, ok := range map[string]bool{"": true, " {} ": true, `{"a":1}`: false} {
		if _, err := readSettings(service, nil, value); (err == nil) != ok {
			t.Errorf("with no config table, %q gave %v", value, err)
		}
	}
}

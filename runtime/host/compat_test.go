package host_test

import (
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

// variant is a service of testapi as a side built from another schema knows it.
func variant(t *testing.T, service, fields, methods string) *rpc.ServiceInfo {
	s, err := idl.ParseString("variant.fbs", `namespace testapi; attribute "config"; attribute "default"; attribute "host";
		table Msg { `+fields+` }
		table Config { greeting: string; n: int; }
		rpc_service Test (config: "Config") { `+methods+` Echo(Msg): Msg (default); Do(Msg): Msg; }
		rpc_service Back (host) { Do(Msg): Msg; }`)
	must(t, err)
	return &rpc.ServiceInfo{Name: "testapi." + service, Contract: &rpc.Contract{Hash: hash.Of(s), Descriptor: string(s.Descriptor())}}
}

const sameFields = "text: string; n: long; data: [ubyte];"

func TestCompatibleAcceptsAHostWithMoreFieldsAndMethodsButNotOtherTypes(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		newer := variant(t, "Test", sameFields+" extra: bool;", "Added(Msg): Msg;")
		wantError(t, r.quirks("older").open(host.Require("p", newer)), rpc.ContractMismatch,
			newer.Contract.Hash, olderInfo().Contract.Hash, "extra", "Added", `compatibility = "compatible"`)

		r.spec.Compatibility = "compatible"
		r.start(host.Require("p", newer))
		res, err := rpc.CallUnary[msg](r.ctx, r.plugin, &rpc.Method{Service: newer, Name: "Echo"}, &msg{Text: "hello"})
		must(t, err)
		equal(t, "reply", res.Text, "hello")
		_, err = rpc.CallUnary[msg](r.ctx, r.plugin, &rpc.Method{Service: newer, Name: "Added"}, &msg{})
		wantError(t, err, rpc.Unimplemented, "Added", "the plugin", "older")

		broken := variant(t, "Test", strings.Replace(sameFields, "long", "string", 1), "")
		wantError(t, r.open(host.Require("p", broken)), rpc.ContractMismatch, "Msg.n")
	})
}

func TestCompatibleAcceptsAReloadToANewerPlugin(t *testing.T) {
	overEach(t, func(t *testing.T, r *rig) {
		older := olderInfo()
		r.spec.Compatibility = "compatible"
		r.install("QUIRKS=older")
		r.start(host.Require("p", older))
		r.install("")
		must(t, r.host.Reload(r.ctx))
		services, err := r.plugin.Services(r.ctx)
		must(t, err)
		equal(t, "the plugin's contract", services[0].Contract.Hash, testapi.ContractHash)
		res, err := rpc.CallUnary[msg](r.ctx, r.plugin, &rpc.Method{Service: older, Name: "Do"}, &msg{Text: "echo hello"})
		must(t, err)
		equal(t, "reply", res.Text, "hello")
	})
}

func TestCompatibleAlsoGovernsCallbacks(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	info := variant(t, "Back", sameFields, "")
	back := rpc.NewService(info, backService{r: r}, rpc.HandleUnary(&rpc.Method{Service: info, Name: "Do"}, backService.Do))
	for mode, want := range map[string]rpc.Code{"exact": rpc.ContractMismatch, "compatible": rpc.OK} {
		r.spec.Compatibility = mode
		h, err := host.New(r.ctx, []host.Spec{r.spec}, host.WithServices(back))
		must(t, err)
		r.adopt(h)
		wantError(t, r.try("back"), want)
	}
}

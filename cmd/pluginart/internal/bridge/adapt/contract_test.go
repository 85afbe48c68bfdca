package adapt_test

import (
	"context"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/adapt"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/nushell/shell"
	"github.com/pluginart/pluginart/runtime/rpc"
)

type home struct {
	shell.UnimplementedShellHandler
}

func (home) CurrentDir(context.Context, *shell.Empty) (*shell.Directory, error) {
	return &shell.Directory{Path: "/home"}, nil
}

func TestAHostServiceChecksThePluginsCopy(t *testing.T) {
	conn := adapt.HostService(shell.NewShellService(home{}))
	original := shell.ShellInfo.Contract.Descriptor
	retyped := strings.ReplaceAll(original, `"id":0,"type":{"kind":"string"}}`, `"id":0,"type":{"kind":"int32"}}`)
	for hash, c := range map[string]struct {
		service, descriptor, method string
		want                        rpc.Code
	}{
		"with another hash":  {"nushell.Shell", original, "CurrentDir", rpc.OK},
		"with another type":  {"nushell.Shell", retyped, "CurrentDir", rpc.ContractMismatch},
		"damaged":            {"nushell.Shell", original[:100], "CurrentDir", rpc.ContractMismatch},
		"with a new method":  {"nushell.Shell", original, "Novel", rpc.Unimplemented},
		"of another service": {"other.Shell", original, "CurrentDir", rpc.Unimplemented},
	} {
		info := &rpc.ServiceInfo{Name: c.service, Contract: &rpc.Contract{Hash: hash, Descriptor: c.descriptor}}
		_, err := rpc.CallUnary[shell.Directory](t.Context(), conn, &rpc.Method{Service: info, Name: c.method}, &shell.Empty{})
		if rpc.CodeOf(err) != c.want {
			t.Errorf("a copy %s gave %v", hash, err)
		}
	}
}

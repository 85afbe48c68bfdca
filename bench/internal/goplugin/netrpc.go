package goplugin

import (
	"net/rpc"

	"github.com/hashicorp/go-plugin"
)

// NetRPC is the echo plugin over net/rpc. Its client is an *rpc.Client.
type NetRPC struct{}

// Server returns the service.
func (NetRPC) Server(*plugin.MuxBroker) (any, error) { return rpcServer{}, nil }

// Client returns the client.
func (NetRPC) Client(_ *plugin.MuxBroker, c *rpc.Client) (any, error) { return c, nil }

type rpcServer struct{}

func (rpcServer) Echo(req []byte, res *[]byte) error {
	*res = req
	return nil
}

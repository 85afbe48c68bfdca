package host

import (
	"context"

	"github.com/pluginart/pluginart/runtime/rpc"
)

// Backoff is the wait before a restart.
var Backoff = backoff

// Bare returns the connection to a ready process, with nothing of the host's around it.
func (p *Plugin) Bare() rpc.Conn { return (*p.pool.Load().ready.Load())[0].conn }

// Choose does what the host adds to a call, short of sending it.
func (p *Plugin) Choose(ctx context.Context, call *rpc.Call) error {
	in, _, err := p.choose(ctx, call, p.host.originOf(ctx))
	if err == nil {
		in.release()
	}
	return err
}

package host

import (
	"context"

	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Bare returns the connection to a ready process, with nothing of the host's around it.
func (p *Plugin) Bare() rpc.Conn { return p.deployment.Load().Slots()[0].Process.Conn }

// Choose does what the host adds to a call, short of sending it.
func (p *Plugin) Choose(ctx context.Context, call *rpc.Call) error {
	o, err := p.admit(ctx, conn.NeedOf(ctx, call))
	if err != nil {
		return err
	}
	defer p.calls.Leave()
	if _, err = p.deployment.Load().check(ctx, call, o); err == nil {
		_, err = p.pool.Await(ctx, o.Ticket)
	}
	return err
}

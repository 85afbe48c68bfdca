package host

import (
	"context"
	"slices"

	"github.com/pluginart/pluginart/runtime/host/internal/contract"
	"github.com/pluginart/pluginart/runtime/host/internal/memo"
	"github.com/pluginart/pluginart/runtime/host/internal/pool"
	"github.com/pluginart/pluginart/runtime/internal/chain"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/frame"
	"github.com/pluginart/pluginart/runtime/internal/gift"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/internal/tenant"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Invoke runs a call on the least busy process that has room, waiting within ctx for
// one. Generated clients call it. A call whose service has no contract is not checked.
func (p *Plugin) Invoke(ctx context.Context, call *rpc.Call) error { return p.entry.Invoke(ctx, call) }

func init() { gift.Trust[*Plugin]() }

// intercepted returns the connection that users get: to one process or, for nil, to any.
func (p *Plugin) intercepted(on *pool.Member) rpc.Conn {
	next := p.host.intercept(func(ctx context.Context, call *rpc.Call) error { return p.route(ctx, call, on) })
	return gift.Conn[rpc.Call](func(ctx context.Context, call *rpc.Call) error {
		call.Plugin = p.name
		return p.named(next(ctx, call))
	})
}

// pin is the process that a server's client is tied to.
type pin struct {
	plugin *Plugin
	member *pool.Member
}

// origin is what a call's frames say of it.
type origin struct {
	pool.Ticket
	inside   bool // it is part of some process's work
	fromPeer bool // that process asked for it
	counted  bool // it has entered the plugin's gate, and must leave
}

// admit reads a call's frames. Work that the host does for a process finds that one again,
// even while it starts or stops, so that a call tree neither deadlocks nor splits.
func (p *Plugin) admit(ctx context.Context, need conn.Need) (o origin, err error) {
	o.Need = need
	for f := range frame.Open(ctx) {
		if client := tenant.At(f); client != nil && client.Plugin == p.name && !o.inside {
			tied, _ := client.Process.(pin)
			if o.Relayed = true; tied.plugin == p {
				o.On, o.Own = tied.member, need.Nested()
			}
		}
		in := instanceAt(f)
		if in == nil || in.plugin.host != p.host {
			continue
		}
		if !o.inside {
			if o.inside, o.fromPeer = true, f.Plugin != ""; f.Peer == nil { // A start hook counts as a handler.
				o.Need = need.Nest()
			}
		}
		if in.plugin == p {
			o.On, o.Own = in.process.Member, true
			break
		}
	}
	if !o.inside || !o.Need.Nested() { // Otherwise Close waits for the call that it is nested in.
		if o.counted = p.calls.Enter(); !o.counted {
			if p.calls.Leave(); !o.inside {
				return o, errClosed()
			}
		}
	}
	return o, nil
}

// await returns the process that a call would go to.
func (p *Plugin) await(ctx context.Context) (d *deployment, m *pool.Member, err error) {
	var o origin
	if d, err = p.current(); err == nil {
		o, err = d.plugin.admit(ctx, conn.Need{})
	}
	if o.counted {
		defer d.plugin.calls.Leave()
	}
	if err == nil {
		m, err = d.Pool.Await(ctx, o.Ticket)
	}
	return d, m, p.named(err)
}

// route sends a call to the cache or to the pool. A plain call allocates nothing.
func (p *Plugin) route(ctx context.Context, call *rpc.Call, pinned *pool.Member) error {
	absent := p.host.roster.Load().generation
	d, err := p.current()
	if err != nil {
		if memo.Depend(ctx, absent); pinned != nil {
			return refusal.Errorf(rpc.Unavailable, "a reload has removed the plugin")
		}
		return err
	}
	if pinned == nil {
		p = d.plugin
	}
	o, err := p.admit(ctx, conn.NeedOf(ctx, call))
	if err != nil {
		return err
	}
	if o.counted {
		defer p.calls.Leave()
	}
	if pinned != nil {
		o.On, o.Own = pinned, o.inside
	}
	switch name := call.Method.Name; {
	case name == scope.MethodRelease:
		return d.release(ctx, call)
	case scope.IsBuiltin(name):
		return p.pool.Invoke(ctx, call, o.Ticket)
	}

	generation := d.Generation()
	if o.inside {
		if memo.Depend(ctx, generation); o.On != nil && !p.pool.Has(o.On) {
			memo.Depend(ctx, past)
		}
	}
	cached, err := d.check(ctx, call, o)
	if err != nil {
		return err
	}
	// A plugin that cannot call others is no link of a chain until a callback makes it one.
	if o.inside || cached || len(d.spec.Calls) > 0 {
		link, err := chain.Enter(ctx, call, o.inside)
		if err != nil {
			return err
		}
		defer link.End()
		ctx = link
	}
	if cached && pinned == nil && (o.On == nil || p.pool.Has(o.On)) {
		return d.invokeCached(ctx, call, generation, o.Ticket)
	}
	return p.pool.Invoke(ctx, call, o.Ticket)
}

// past is the generation of a process that only its own work reaches.
var past = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// check reports whether the method is cached, by the contract that the plugin was last seen
// to have. A call that does not fit that one is left to the process that gets it.
func (d *deployment) check(ctx context.Context, call *rpc.Call, o origin) (cached bool, err error) {
	var offer *contract.Set
	if last := d.Latest(); o.On != nil {
		offer = o.On.Offer
	} else if last != nil {
		offer = last.Offer
	} else if m, err := d.Pool.Await(ctx, o.Ticket); err == nil {
		offer = m.Offer
	} else {
		return false, err
	}
	traits, mismatch := offer.Check(call.Method, d.spec.compatible())
	// Another plugin's contract is not required, or the two could never be reloaded together.
	if mismatch == nil && !o.fromPeer {
		d.plugin.use(call.Method.Service)
	}
	return traits.Cached, nil
}

func (d *deployment) invokeCached(ctx context.Context, call *rpc.Call, generation context.Context, t pool.Ticket) error {
	h := d.plugin.host
	r := memo.Request{
		Plugin: generation, Tenant: context.Background(), Peers: d.peers, Nested: t.Need.Nested(),
		// A server has a queue of its own, and so has a plugin while a handler outlasts its call.
		Wary: d.spec.Remote != nil || t.On != nil && !t.Relayed,
		Run: func(ctx context.Context, call *rpc.Call, hurry <-chan struct{}) error {
			t := t
			t.Hurry = hurry
			return d.Pool.Invoke(ctx, call, t)
		},
	}
	if client := tenant.Of(ctx); client != nil {
		r.Tenant = client.Session
	}
	return h.cache.Invoke(ctx, call, r)
}

// peers returns the generations of all that the plugin may call, itself or through
// others. It may do so with a context that says nothing of the call it serves.
func (d *deployment) peers() (generations []context.Context) {
	roster := d.plugin.host.roster.Load()
	names := slices.Clone(d.spec.Calls)
	for i := 0; i < len(names); i++ {
		peer, err := d.plugin.host.Plugin(names[i]).current()
		if err != nil {
			generations = append(generations, roster.generation)
			continue
		}
		generations = append(generations, peer.Generation())
		for _, name := range peer.spec.Calls {
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	return generations
}

// release drops a configuration of a server's client from each process that has it.
func (d *deployment) release(ctx context.Context, call *rpc.Call) error {
	for _, slot := range d.Slots() {
		if slot.Process != nil && !call.Config.IsZero() { // The default is not the client's.
			_ = slot.Process.Conn.Invoke(ctx, new(*call)) // Failing that, its lifetime ends it.
		}
	}
	return nil
}

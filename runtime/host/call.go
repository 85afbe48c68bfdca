package host

import (
	"context"
	"iter"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/host/internal/chain"
	"github.com/pluginart/pluginart/runtime/host/internal/contract"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// maxAttempts bounds how often one call is sent to processes that then fail it.
const maxAttempts = 3

// Invoke runs a call on the least busy process, waiting within ctx for one to be
// ready. Generated clients call it. A call whose service has no contract is not checked.
func (p *Plugin) Invoke(ctx context.Context, call *rpc.Call) error {
	call.Plugin = p.name
	return p.named(p.entry.Invoke(ctx, call))
}

// route sends a call to the cache or to a process. On a healthy plugin it takes
// no lock and allocates nothing.
func (p *Plugin) route(ctx context.Context, call *rpc.Call) error {
	from := p.host.originOf(ctx)
	in, traits, err := p.choose(ctx, call, from)
	if err != nil {
		return err
	}
	// A plugin that cannot call others is no link of a chain until a callback makes it one.
	if from != nil || traits.Cached || len(in.pool.spec.Calls) > 0 {
		if ctx, err = chain.Enter(ctx, call); err != nil {
			in.release()
			return err
		}
	}
	if traits.Cached && in.current() {
		in.release()
		return p.host.cache.Invoke(ctx, call, rpc.ConnFunc(p.miss))
	}
	return p.deliver(ctx, call, from, in, traits)
}

// miss runs a call that the cache could not answer.
func (p *Plugin) miss(ctx context.Context, call *rpc.Call) error {
	from := p.host.originOf(ctx)
	in, traits, err := p.choose(ctx, call, from)
	if err != nil {
		return err
	}
	return p.deliver(ctx, call, from, in, traits)
}

// choose acquires a process, and checks the call against its contract.
func (p *Plugin) choose(ctx context.Context, call *rpc.Call, from *origin) (*instance, contract.Traits, error) {
	in, err := p.acquire(ctx, from)
	if err != nil {
		return nil, contract.Traits{}, err
	}
	traits, err := in.offer.Check(call.Method, in.pool.spec.compatible())
	if err != nil {
		in.release()
		return nil, traits, err
	}
	// Another plugin's contract is not required, or the two could never be reloaded together.
	if (from == nil || !from.toPeer) && !scope.IsBuiltin(call.Method.Name) {
		in.pool.plugin.use(call.Method.Service)
	}
	return in, traits, nil
}

// deliver runs a call on in, which it releases, and repeats it on other
// processes where that is safe.
func (p *Plugin) deliver(ctx context.Context, call *rpc.Call, from *origin, in *instance, traits contract.Traits) error {
	original := *call
	var history attempts
	for {
		var flow *flow
		if call.Method.ClientStreams || call.Method.ServerStreams {
			flow = watchFlow(call)
		}
		err := in.invoke(ctx, call)
		if err == nil {
			return nil
		}
		if !history.allowAnother(err, in, traits, original.Config) || !flow.revoke() {
			return history.verdict(err)
		}
		if ctx.Err() != nil { // Only that keeps the call from being repeated, so it is the outcome.
			return history.verdict(refusal.Errorf(rpc.CodeOf(ctx.Err()), "%w", ctx.Err()))
		}
		*call = original
		if in, traits, err = p.choose(ctx, call, from); err != nil {
			return history.verdict(err)
		}
	}
}

// attempts is what has become of one call so far.
type attempts struct {
	failed  int
	reached *rpc.Error // the latest failure after which a handler may have run
}

func (a *attempts) allowAnother(err error, in *instance, traits contract.Traits, config rpc.Config) bool {
	e := rpc.AsError(err)
	if e.Code != rpc.Unavailable || e.FromHandler {
		return false
	}
	if !e.NotStarted {
		a.reached = e
	}
	// A process that is leaving turns calls away through no fault of theirs. One that
	// is lost before a call starts may have died of that call's configuration.
	if !e.NotStarted || in.serving.Load() || !config.IsZero() && in.lost() && !closed(in.goodbye) {
		a.failed++
	}
	return (e.NotStarted || traits.Idempotent && (in.lost() || in.pool.remote())) && a.failed < maxAttempts
}

// verdict returns the last error, unless it would hide that an earlier attempt may have run.
func (a *attempts) verdict(err error) error {
	e := rpc.AsError(err)
	if a.reached == nil || !e.NotStarted {
		return err
	}
	return rpc.Errorf(e.Code, "%s; the call was being repeated after this: %w", e.Message, a.reached)
}

// flow tells whether an attempt at a streaming call has moved an item, after which
// it cannot be repeated.
type flow struct{ state atomic.Int32 }

const (
	flowUnused = iota
	flowUsed
	flowRevoked
)

func watchFlow(call *rpc.Call) *flow {
	f := new(flow)
	if reply := call.Reply; call.Method.ServerStreams {
		call.Reply = func(item []byte) error {
			f.begin()
			return reply(item)
		}
	}
	if requests := call.Requests; requests != nil {
		call.Requests = f.guard(requests)
	}
	return f
}

// guard keeps an abandoned attempt, whose goroutine may run late, from drawing on
// the requests that the next one needs.
func (f *flow) guard(requests iter.Seq2[[]byte, error]) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		if f.begin() {
			requests(yield)
		} else {
			yield(nil, context.Canceled)
		}
	}
}

func (f *flow) begin() bool {
	return f.state.Load() == flowUsed || f.state.CompareAndSwap(flowUnused, flowUsed) || f.state.Load() == flowUsed
}

// revoke reports whether no item has moved, and then lets none. A nil flow has none to move.
func (f *flow) revoke() bool { return f == nil || f.state.CompareAndSwap(flowUnused, flowRevoked) }

package pool

import (
	"context"
	"iter"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// maxAttempts bounds how often one call is sent to processes that then fail it.
const maxAttempts = 3

// Invoke runs a call on a member, and again where that is safe: after a refusal,
// and after a loss if the method is idempotent. An answer is never repeated.
func (p *Pool) Invoke(ctx context.Context, call *rpc.Call, t Ticket) error {
	original := *call
	var lost *rpc.Error // the latest failure after which a handler may have run
	for failed := 0; ; *call = original {
		g := p.acquire(ctx, t, call.Method.ClientStreams)
		if g.err != nil {
			return verdict(g.err, lost)
		}
		m, flow := g.member, watchFlow(call)
		outcome, idempotent, err := m.attempt(ctx, g.seat, call)
		if outcome == conn.Answered || rpc.CodeOf(err) != rpc.Unavailable {
			return verdict(err, lost)
		}
		// A process that is leaving refuses calls through no fault of theirs, but one
		// that is gone before a call starts may have died of that call's configuration.
		// And its own work has no other process to go to.
		if outcome == conn.Lost || !m.gone() || !original.Config.IsZero() || t.Own {
			failed++
		}
		if outcome == conn.Lost {
			lost = rpc.AsError(err)
		}
		spent := failed == maxAttempts || failed > 0 && t.Relayed
		if spent || outcome == conn.Lost && (!idempotent || t.On != nil) || !flow.revoke() {
			return verdict(err, lost)
		}
		if ctx.Err() != nil { // Only that keeps the call from being repeated, so it is the outcome.
			return verdict(refusal.Errorf(rpc.CodeOf(ctx.Err()), "%w", ctx.Err()), lost)
		}
	}
}

// verdict returns err, unless that would hide that an earlier attempt may have run.
func verdict(err error, lost *rpc.Error) error {
	if lost == nil || !refusal.Is(err) {
		return err
	}
	return rpc.Errorf(rpc.CodeOf(err), "%s; the call was being repeated after this: %w", rpc.AsError(err).Message, lost)
}

// attempt uses up the seat, also if the caller's code panics.
func (m *Member) attempt(ctx context.Context, seat conn.Seat, call *rpc.Call) (outcome conn.Outcome, idempotent bool, err error) {
	defer m.release()
	traits, err := m.Offer.Check(call.Method, m.Compatible)
	if err != nil {
		seat.Release()
		return conn.Refused, false, err
	}
	if m.Address != "" {
		scope.NoteAddress(ctx, m.Address)
	}
	if outcome, err = seat.Invoke(ctx, call); err == nil {
		return outcome, false, nil
	}
	switch e := rpc.AsError(err); {
	case e.FromHandler && m.Advise != nil:
		if advice := m.Advise(e.Message); advice != "" {
			e.Message, err = e.Message+advice, e
		}
	case e.Code != rpc.Unavailable || e.FromHandler:
	case outcome != conn.Answered && closed(m.Conn.Done()):
		err = m.explain(ctx, outcome, err)
	case outcome == conn.Answered && m.Address != "": // The server has lost its process.
		outcome = conn.Lost
	}
	return outcome, traits.Idempotent, err
}

// explain replaces "the connection ended" by what happened to the process.
func (m *Member) explain(ctx context.Context, outcome conn.Outcome, err error) error {
	select {
	case <-m.ended:
	case <-ctx.Done():
		return err
	}
	if outcome == conn.Refused {
		return refusal.Errorf(rpc.Unavailable, "%w", m.cause)
	}
	return rpc.Errorf(rpc.Unavailable, "%w", m.cause)
}

// flow tells whether an attempt at a streaming call has moved an item, after which
// it cannot be repeated.
type flow struct{ state atomic.Int32 }

const (
	flowUnused = iota
	flowUsed
	flowRevoked
)

// watchFlow returns nil for a call without streams.
func watchFlow(call *rpc.Call) *flow {
	if !call.Method.ClientStreams && !call.Method.ServerStreams {
		return nil
	}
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

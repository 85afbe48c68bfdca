package host

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/pluginart/pluginart/runtime/host/internal/chain"
	"github.com/pluginart/pluginart/runtime/host/internal/contract"
	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// instance is one process of a plugin, with its connection.
type instance struct {
	pool  *pool
	link  *launch.Link
	name  string // of the program or address
	conn  *conn.Conn
	offer *contract.Set
	run   uint64

	calls   atomic.Int64
	serving atomic.Bool // it is ready, and not yet leaving
	hooking atomic.Bool // the host's start hooks are running
	touched atomic.Bool // it was called since the last look for idleness
	kept    atomic.Bool // it asked not to be stopped when idle

	checked chan struct{} // closed when its contracts are accepted
	quiet   chan struct{} // signalled when its last call ends while it is not serving
	goodbye chan struct{} // closed when it says that it is leaving
	ended   chan struct{} // closed when it is gone and cause is set
	cause   error
}

func newInstance(pl *pool, link *launch.Link, name string) *instance {
	return &instance{
		pool: pl, link: link, name: name,
		checked: make(chan struct{}), quiet: make(chan struct{}, 1),
		goodbye: make(chan struct{}), ended: make(chan struct{}),
	}
}

func (in *instance) pid() int {
	if in.link.Process == nil {
		return 0
	}
	return in.link.Process.PID()
}

// acquire counts a call, unless the process is leaving. It counts first, so that
// whoever clears serving and then reads the count misses no call.
func (in *instance) acquire() bool {
	in.calls.Add(1)
	if in.serving.Load() {
		return true
	}
	in.release()
	return false
}

// rejoin counts a call that belongs to work the process has already begun.
func (in *instance) rejoin() (*instance, error) {
	if in.lost() {
		return nil, in.errGone()
	}
	in.calls.Add(1)
	return in, nil
}

func (in *instance) release() {
	if !in.touched.Load() {
		in.touched.Store(true)
	}
	if in.calls.Add(-1) == 0 && !in.serving.Load() {
		select {
		case in.quiet <- struct{}{}:
		default:
		}
	}
}

// invoke runs a call and releases the process, also if the caller's code panics.
func (in *instance) invoke(ctx context.Context, call *rpc.Call) error {
	err := func() error {
		defer in.release()
		return in.conn.Invoke(ctx, call)
	}()
	if err == nil {
		return nil
	}
	return in.explain(ctx, err)
}

// explain replaces "the connection ended" by what happened to the process.
func (in *instance) explain(ctx context.Context, err error) error {
	e := rpc.AsError(err)
	if e.Code != rpc.Unavailable || e.FromHandler {
		return err
	}
	if !in.lost() {
		if e.NotStarted { // Word of a goodbye may be just behind the refusal, and a retry must hear it.
			select {
			case <-in.goodbye:
			case <-ctx.Done():
			case <-time.After(lastWords):
			}
		}
		return err
	}
	select {
	case <-in.ended:
	case <-ctx.Done():
		return err
	}
	explained := rpc.Errorf(rpc.Unavailable, "%w", in.cause)
	explained.NotStarted = e.NotStarted
	return explained
}

// current is false for a process that calls reach only from its own work, as during a reload.
func (in *instance) current() bool { return in.serving.Load() && in.pool.plugin.pool.Load() == in.pool }

// lost reports whether the connection has ended.
func (in *instance) lost() bool { return in.conn.Err() != nil }

func (in *instance) errGone() error {
	return refusal.Errorf(rpc.Unavailable, "the process that this call belongs to has ended")
}

func (in *instance) awaitGoodbye() {
	select {
	case <-in.conn.Leaving():
	case <-in.conn.Done():
		if !closed(in.conn.Leaving()) {
			return
		}
	}
	in.pool.update(func() {
		in.serving.Store(false)
		close(in.goodbye)
	})
}

// pinned returns a connection to this process alone.
func (in *instance) pinned() rpc.Conn {
	p := in.pool.plugin
	entry := rpc.Intercept(rpc.ConnFunc(in.invokePinned), p.host.clientInterceptors...)
	return rpc.ConnFunc(func(ctx context.Context, call *rpc.Call) error {
		call.Plugin = p.name
		return p.named(entry.Invoke(ctx, call))
	})
}

func (in *instance) invokePinned(ctx context.Context, call *rpc.Call) error {
	p := in.pool.plugin
	if _, err := in.offer.Check(call.Method, in.pool.spec.compatible()); err != nil {
		return err
	}
	p.use(call.Method.Service)
	ctx, err := chain.Enter(ctx, call)
	switch {
	case err != nil:
		return err
	case in.hooking.Load() || p.host.originOf(ctx) != nil:
		if _, err := in.rejoin(); err != nil {
			return err
		}
	case p.host.closing.Load():
		return errClosed()
	case !in.acquire():
		return in.errGone()
	}
	return in.invoke(ctx, call)
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

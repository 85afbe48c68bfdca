package conn

import (
	"cmp"
	"context"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/chain"
	"github.com/pluginart/pluginart/runtime/internal/frame"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// configAttempts bounds how often one call prepares its configuration.
const configAttempts = 3

// tokens is the caller's record of the configurations that it has prepared.
type tokens struct {
	lifetime time.Duration
	open     atomic.Int64 // calls of configure; with none, nested calls skip the lock

	mu     sync.Mutex
	last   uint64
	byKey  map[tokenKey]*token
	builds map[configKey]*build
}

type tokenKey struct {
	plugin, service string
	config          rpc.Config
}

type token struct {
	id      uint64
	trusted time.Time // until when the peer surely has it
}

// SetDefaultConfig prepares the configuration of a service's calls that name none.
func (c *Conn) SetDefaultConfig(ctx context.Context, plugin string, service *rpc.ServiceInfo, config rpc.Config) error {
	return c.configure(ctx, &rpc.Call{Plugin: plugin, Method: &rpc.Method{Service: service}, Config: config}, 0, 0)
}

// build is the peer's building of a configuration's handler, which any number of calls may ask for.
type build struct {
	goal   chain.Goal
	askers int
}

// configure has a token stand for the configuration of rc.
func (c *Conn) configure(ctx context.Context, rc *rpc.Call, token uint64, lifetime time.Duration) error {
	call := builtin(rc.Plugin, rc.Method.Service, scope.MethodConfigure, rc.Config.Bytes())
	need, key := NeedOf(ctx, rc), c.configKey(rc, token)
	b := c.tokens.join(key)
	defer c.tokens.leave(key, b)
	done, err := chain.Await(ctx, &b.goal)
	if err != nil {
		return err
	}
	defer done()
	f := frame.Begin(ctx, &b.goal)
	defer f.End()
	_, err = c.attempt(f, call, Need{nested: need.nested, builtin: true}, wire.Call{Config: token, LifetimeMillis: uint64(lifetime.Milliseconds())})
	return err
}

func (c *Conn) configKey(rc *rpc.Call, token uint64) configKey {
	return configKey{cmp.Or(c.opts.Plugin, rc.Plugin), rc.Method.Service.Name, token}
}

func (ts *tokens) join(key configKey) *build {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	b := ts.builds[key]
	if b == nil {
		if ts.builds == nil {
			ts.builds = map[configKey]*build{}
		}
		b = &build{goal: chain.Goal{Name: "the building of a configuration of " + key.service}}
		ts.builds[key] = b
	}
	b.askers++
	ts.open.Add(1)
	return b
}

func (ts *tokens) leave(key configKey, b *build) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.open.Add(-1)
	if b.askers--; b.askers == 0 {
		delete(ts.builds, key)
	}
}

// building returns the build that a call under a token would wait for, or nil.
func (ts *tokens) building(key configKey) *build {
	if ts.open.Load() == 0 {
		return nil
	}
	ts.mu.Lock()
	defer ts.mu.Unlock()
	return ts.builds[key]
}

// release forgets the token of rc's configuration, and has the peer drop that once it is unused.
func (c *Conn) release(ctx context.Context, rc *rpc.Call, key tokenKey) error {
	c.tokens.mu.Lock()
	t := c.tokens.byKey[key]
	prepared := t != nil && time.Now().Before(t.trusted)
	delete(c.tokens.byKey, key)
	c.tokens.mu.Unlock()
	if !prepared {
		return nil
	}
	return c.configure(ctx, rc, t.id, time.Millisecond)
}

func (c *Conn) attemptConfigured(ctx context.Context, rc *rpc.Call, need Need) (outcome Outcome, err error) {
	key := tokenKey{rc.Plugin, rc.Method.Service.Name, rc.Config}
	if rc.Method.Name == scope.MethodRelease {
		return Answered, c.release(ctx, rc, key)
	}
	onlyPrepare := rc.Method.Name == scope.MethodConfigure // A host is passing one on.
	for attempt := range configAttempts {
		t, trusted := c.tokens.get(key)
		if !trusted || attempt > 0 || rc.Method.ClientStreams || onlyPrepare {
			if err := c.prepare(ctx, rc, t); err != nil && rpc.AsError(err).FromHandler {
				return Answered, err
			} else if err != nil {
				return Refused, err // The call itself was not sent.
			}
		}
		if onlyPrepare {
			return Answered, rc.Reply(nil)
		}
		outcome, err = c.attempt(ctx, rc, need, wire.Call{Config: t.id})
		if outcome != Refused || rpc.CodeOf(err) != rpc.ConfigExpired || rc.Method.ClientStreams {
			break
		}
	}
	return outcome, err
}

func (c *Conn) prepare(ctx context.Context, rc *rpc.Call, t *token) error {
	// The peer keeps it a fifth longer than we trust it.
	if err := c.configure(ctx, rc, t.id, c.tokens.lifetime*6/5+time.Millisecond); err != nil {
		return err
	}
	c.tokens.mu.Lock()
	defer c.tokens.mu.Unlock()
	t.trusted = time.Now().Add(c.tokens.lifetime)
	return nil
}

// get returns a configuration's token, and whether it is prepared. Using it keeps it so.
func (ts *tokens) get(key tokenKey) (t *token, trusted bool) {
	now := time.Now()
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if t = ts.byKey[key]; t == nil {
		// Forgetting a token is always safe: the next call prepares a new one.
		if ts.last%256 == 0 {
			maps.DeleteFunc(ts.byKey, func(_ tokenKey, t *token) bool { return now.After(t.trusted) })
		}
		if ts.byKey == nil || len(ts.byKey) >= 2*maxConfigs {
			ts.byKey = map[tokenKey]*token{}
		}
		ts.last++
		t = &token{id: ts.last}
		ts.byKey[key] = t
	}
	if trusted = now.Before(t.trusted); trusted {
		t.trusted = now.Add(ts.lifetime)
	}
	return t, trusted
}

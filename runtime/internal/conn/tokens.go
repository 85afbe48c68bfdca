package conn

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// configAttempts bounds how often one call prepares its configuration.
const configAttempts = 3

// tokens is the caller's record of the configurations that it has prepared.
type tokens struct {
	lifetime time.Duration

	mu    sync.Mutex
	last  uint64
	byKey map[tokenKey]*token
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
	return c.invoke(ctx, builtin(plugin, service, scope.MethodConfigure, config.Bytes()), wire.Call{})
}

func (c *Conn) invokeConfigured(ctx context.Context, rc *rpc.Call) (err error) {
	onlyPrepare := rc.Method.Name == scope.MethodConfigure // A host is passing one on.
	for attempt := range configAttempts {
		t, trusted := c.tokens.get(tokenKey{rc.Plugin, rc.Method.Service.Name, rc.Config})
		if !trusted || attempt > 0 || rc.Method.ClientStreams || onlyPrepare {
			if err := c.prepare(ctx, rc, t); err != nil {
				return err
			}
		}
		if onlyPrepare {
			return rc.Reply(nil)
		}
		err = c.invoke(ctx, rc, wire.Call{Config: t.id})
		if e, ok := errors.AsType[*rpc.Error](err); !ok || e.Code != rpc.ConfigExpired || !e.NotStarted || rc.Method.ClientStreams {
			break
		}
	}
	return err
}

func (c *Conn) prepare(ctx context.Context, rc *rpc.Call, t *token) error {
	// The peer keeps it a fifth longer than we trust it.
	lifetime := uint64((c.tokens.lifetime * 6 / 5).Milliseconds()) + 1
	configure := builtin(rc.Plugin, rc.Method.Service, scope.MethodConfigure, rc.Config.Bytes())
	if err := c.invoke(ctx, configure, wire.Call{Config: t.id, LifetimeMillis: lifetime}); err != nil {
		failure := rpc.AsError(err)
		failure.NotStarted = !failure.FromHandler // The call itself was not sent.
		return failure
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

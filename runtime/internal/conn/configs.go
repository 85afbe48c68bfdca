package conn

import (
	"bytes"
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/internal/rescue"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Limits on the configurations held for one peer.
const (
	maxConfigs     = 4096
	maxConfigBytes = 128 << 20
)

// configs is the callee's record of what the peer's tokens stand for.
type configs struct {
	release rpc.Conn
	log     *slog.Logger
	any     atomic.Bool // lets calls skip the lock until there is a configuration

	mu     sync.Mutex
	byKey  map[configKey]*config
	bytes  int
	closed bool
}

type configKey struct {
	plugin, service string
	token           uint64
}

type config struct {
	key      configKey
	value    rpc.Config
	size     int
	lifetime time.Duration // 0 for as long as the connection
	ready    bool
	users    int
	lastUsed time.Time
	timer    *time.Timer
}

// serve runs a call on handler, under the configuration that its token stands for.
func (cs *configs) serve(in *incoming, handler rpc.Conn) (err error) {
	preparing := in.route.method.Name == scope.MethodConfigure
	if !preparing && in.config == 0 && !cs.any.Load() {
		return handler.Invoke(&in.ctx, &in.rc)
	}
	cfg, err := cs.acquire(in, preparing)
	if err != nil {
		return err
	}
	prepared := false
	if cfg != nil {
		defer func() { cs.done(cfg, prepared) }()
		in.rc.Config = cfg.value
	}
	err = handler.Invoke(&in.ctx, &in.rc)
	prepared = err == nil
	return err
}

// acquire returns nil for a default that was never prepared.
func (cs *configs) acquire(in *incoming, preparing bool) (*config, error) {
	key := configKey{in.route.plugin, in.route.method.Service.Name, in.config}
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cfg := cs.byKey[key]
	switch {
	case preparing && cfg == nil:
		if !cs.makeRoom(len(in.rc.Request)) {
			return nil, refusal.Errorf(rpc.ResourceExhausted, "the limit of %d configurations or %d bytes is in use", maxConfigs, maxConfigBytes)
		}
		// Private, so that two tokens or two peers never share a handler.
		cfg = &config{key: key, value: rpc.NewConfig(in.rc.Request).Private(), size: len(in.rc.Request)}
		if cs.byKey == nil {
			cs.byKey = map[configKey]*config{}
		}
		cs.byKey[key], cs.bytes = cfg, cs.bytes+cfg.size
		cs.any.Store(true)
	case preparing && !bytes.Equal(cfg.value.Bytes(), in.rc.Request):
		return nil, refusal.Errorf(rpc.InvalidArgument, "token %d already stands for another configuration", key.token)
	case cfg == nil && key.token == 0:
		return nil, nil
	case cfg == nil:
		return nil, refusal.Errorf(rpc.ConfigExpired, "configuration token %d is unknown or has expired", key.token)
	}
	if preparing {
		cfg.lifetime = time.Duration(min(in.lifetimeMillis, uint64(maxTimeout/time.Millisecond))) * time.Millisecond
		if cfg.timer != nil {
			cfg.timer.Reset(0) // It is set again for the new lifetime.
		}
	}
	cfg.users++
	return cfg, nil
}

// makeRoom drops the configurations unused for longest, but never a default.
func (cs *configs) makeRoom(size int) bool {
	for len(cs.byKey) >= maxConfigs || len(cs.byKey) > 0 && cs.bytes+size > maxConfigBytes {
		var oldest *config
		for _, cfg := range cs.byKey {
			if cfg.users == 0 && cfg.key.token != 0 && (oldest == nil || cfg.lastUsed.Before(oldest.lastUsed)) {
				oldest = cfg
			}
		}
		if oldest == nil {
			return false
		}
		cs.drop(oldest)
	}
	return true
}

func (cs *configs) done(cfg *config, prepared bool) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cfg.users--
	cfg.ready = cfg.ready || prepared
	if cfg.key.token != 0 {
		cfg.lastUsed = time.Now()
	}
	switch {
	case cfg.users > 0:
	case !cfg.ready || cs.closed:
		cs.drop(cfg)
	case cfg.lifetime > 0 && cfg.timer == nil:
		cfg.timer = time.AfterFunc(cfg.lifetime, func() { cs.expire(cfg) })
	}
}

func (cs *configs) expire(cfg *config) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	switch left := cfg.lifetime - time.Since(cfg.lastUsed); {
	case cs.byKey[cfg.key] != cfg:
	case cfg.users > 0 || cfg.lifetime == 0:
		cfg.timer = nil // The last user sets it again.
	case left > 0:
		cfg.timer.Reset(left)
	default:
		cs.drop(cfg)
	}
}

func (cs *configs) close() {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.closed = true
	for _, cfg := range cs.byKey {
		if cfg.users == 0 {
			cs.drop(cfg)
		}
	}
}

func (cs *configs) drop(cfg *config) {
	delete(cs.byKey, cfg.key)
	cs.bytes -= cfg.size
	if cfg.timer != nil {
		cfg.timer.Stop()
	}
	if cs.release == nil {
		return
	}
	call := builtin(cfg.key.plugin, &rpc.ServiceInfo{Name: cfg.key.service}, scope.MethodRelease, nil)
	call.Config = cfg.value
	go rescue.Run(cs.log, "Close", func() error { return cs.release.Invoke(context.Background(), call) }, func(err error) {
		if err != nil && rpc.CodeOf(err) != rpc.Unimplemented {
			cmp.Or(cs.log, slog.Default()).Warn("releasing a configuration failed", "service", cfg.key.service, "error", err)
		}
	})
}

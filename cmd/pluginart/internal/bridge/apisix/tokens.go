package apisix

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// maxTokens bounds the routes that are held. Losing one costs APISIX a retry.
const maxTokens = 65536

// tokens holds the prepared routes, for all connections.
type tokens struct {
	lifetime time.Duration

	mu      sync.Mutex
	last    uint32
	swept   time.Time
	byToken map[uint32]*held
	byKey   map[string]*held
}

type held struct {
	*route
	token uint32
	used  time.Time
}

func newTokens(expiry time.Duration) *tokens {
	return &tokens{
		// APISIX's two caches add up to 1.9 times the expiry that it tells us.
		lifetime: 2 * expiry,
		// APISIX may still hold the last runner's tokens, which must not name other routes.
		last:    rand.Uint32(),
		byToken: map[uint32]*held{}, byKey: map[string]*held{},
	}
}

// find returns a token's route, or nil, and keeps it for another lifetime.
func (ts *tokens) find(token uint32) *route {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if h := ts.byToken[token]; ts.renew(h) {
		return h.route
	}
	return nil
}

func (ts *tokens) renew(h *held) bool {
	now := time.Now()
	if h == nil || now.Sub(h.used) > ts.lifetime {
		return false
	}
	h.used = now
	return true
}

// hold returns the token for a route. That is the earlier one if APISIX only
// asks again, so that the filters keep their state.
func (ts *tokens) hold(rt *route) uint32 {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if h := ts.byKey[rt.key]; h != nil && rt.key != "" && slices.Equal(h.list, rt.list) && ts.renew(h) {
		return h.token
	}
	ts.makeRoom()
	for ts.last++; ts.last == 0 || ts.byToken[ts.last] != nil; {
		ts.last++
	}
	h := &held{rt, ts.last, time.Now()}
	ts.byToken[h.token], ts.byKey[rt.key] = h, h
	return h.token
}

// makeRoom drops what has expired and, at the limit, any eighth of the rest.
func (ts *tokens) makeRoom() {
	now, full := time.Now(), len(ts.byToken) >= maxTokens
	if !full && now.Sub(ts.swept) < ts.lifetime {
		return
	}
	ts.swept = now
	for token, h := range ts.byToken {
		if now.Sub(h.used) > ts.lifetime || full && len(ts.byToken) > maxTokens*7/8 {
			delete(ts.byToken, token)
			if ts.byKey[h.key] == h {
				delete(ts.byKey, h.key)
			}
		}
	}
}

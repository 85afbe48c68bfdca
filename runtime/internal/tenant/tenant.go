// Package tenant marks whose calls these are, where several clients share one
// host and must not share its cached replies.
package tenant

import (
	"context"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/internal/frame"
)

// ID tells tenants apart. The zero ID is the host itself.
type ID uint64

type (
	key        struct{}
	relyingKey struct{}
)

var last atomic.Uint64

// New returns an ID that no other tenant has had.
func New() ID { return ID(last.Add(1)) }

// With returns a context whose calls, and those nested in them, are id's.
func With(ctx context.Context, id ID) context.Context { return context.WithValue(ctx, key{}, id) }

// Of returns the context's tenant.
func Of(ctx context.Context) ID {
	for f := range frame.All(ctx) {
		if peer, ok := f.Peer.(interface{ Tenant() ID }); ok {
			return peer.Tenant()
		}
	}
	id, _ := ctx.Value(key{}).(ID)
	return id
}

// Relying returns a context in which a plugin's services are listed for a client that
// checks contracts against the list. A later process that does not serve them is refused.
func Relying(ctx context.Context) context.Context { return context.WithValue(ctx, relyingKey{}, true) }

// Relies reports whether ctx comes from [Relying].
func Relies(ctx context.Context) bool { return ctx.Value(relyingKey{}) != nil }

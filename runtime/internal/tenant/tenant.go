// Package tenant marks whose calls these are, where several clients share one
// host and must not share its cached replies.
package tenant

import (
	"context"
	"sync/atomic"
)

// ID tells tenants apart. The zero ID is the host itself.
type ID uint64

type key struct{}

var last atomic.Uint64

// New returns an ID that no other tenant has had.
func New() ID { return ID(last.Add(1)) }

// With returns a context whose calls, and those nested in them, are id's.
func With(ctx context.Context, id ID) context.Context { return context.WithValue(ctx, key{}, id) }

// Of returns the context's tenant.
func Of(ctx context.Context) ID {
	id, _ := ctx.Value(key{}).(ID)
	return id
}

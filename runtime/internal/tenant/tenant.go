// Package tenant says whose calls these are, where the clients of a server share one host.
package tenant

import (
	"context"
	"errors"

	"github.com/pluginart/pluginart/runtime/internal/frame"
)

// ErrIdle is the cause of a process's stop for being idle. Its text is the
// reason of the goodbye that a server then says.
var ErrIdle = errors.New("idle")

// Tenant is one client. It shares no cached reply with any other. The Peer of
// its connection embeds it.
type Tenant struct {
	// Session ends when the client has gone.
	Session context.Context
	// Plugin is set if the client is a host that supervises this plugin from afar.
	// It repeats its own calls, so the server must not.
	Plugin string
	// Process is the one process that all its calls to Plugin go to, or nil if there
	// are several. Serving ends when that takes no more. The host sets both; see [Greet].
	Process any
	Serving context.Context
	// Peers each end when a plugin changes that the client's cached replies may depend on. The host sets them too.
	Peers []context.Context
}

func (t *Tenant) tenant() *Tenant { return t }

// At returns the tenant that made the frame's call itself, or nil.
func At(f *frame.Frame) *Tenant {
	if peer, ok := f.Peer.(interface{ tenant() *Tenant }); ok {
		return peer.tenant()
	}
	return nil
}

// Of returns the tenant whose call led to ctx, or nil for the host itself.
func Of(ctx context.Context) *Tenant {
	for f := range frame.All(ctx) {
		if t := At(f); t != nil {
			return t
		}
	}
	return nil
}

type greetedKey struct{}

// Greet returns a context in which a plugin's services are listed for t's handshake.
// T checks contracts against that list, so a later process that does not serve them is refused.
func Greet(ctx context.Context, t *Tenant) context.Context {
	return context.WithValue(ctx, greetedKey{}, t)
}

// Greeted returns the tenant of a context from [Greet], or nil.
func Greeted(ctx context.Context) *Tenant {
	t, _ := ctx.Value(greetedKey{}).(*Tenant)
	return t
}

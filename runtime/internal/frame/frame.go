// Package frame records a call's ancestry. A frame is a piece of work that waits
// for the calls made with its context: a handler, a call to a plugin, a shared run.
package frame

import (
	"context"
	"iter"
	"sync/atomic"
)

// Frame is a context that knows when its work has ended. A connection makes one
// for each call that it serves, and [Begin] makes the others.
type Frame struct {
	context.Context
	// Peer is the Options.Peer of the connection that a served call came over.
	Peer any
	// Plugin is the one that a served call names.
	Plugin string
	// Nested is true if a served call was made inside another handler.
	Nested bool
	// Data belongs to the frame's maker.
	Data any

	parent *Frame
	ended  atomic.Bool
}

// Key is the context key of the nearest *Frame.
type Key struct{}

// Begin returns a frame under those of ctx, with its deadline, cancellation and values.
func Begin(ctx context.Context, data any) *Frame {
	f := &Frame{Data: data}
	f.Under(ctx)
	return f
}

// Under is Begin for a frame that is part of a larger value.
func (f *Frame) Under(ctx context.Context) { f.Context, f.parent = ctx, nearest(ctx) }

// Value finds f under [Key].
func (f *Frame) Value(key any) any {
	if key == (Key{}) {
		return f
	}
	return f.Context.Value(key)
}

// End says that the work is over, and waits for nothing any more.
func (f *Frame) End() { f.ended.Store(true) }

// Ended reports whether End was called.
func (f *Frame) Ended() bool { return f.ended.Load() }

func nearest(ctx context.Context) *Frame {
	f, _ := ctx.Value(Key{}).(*Frame)
	return f
}

// Open yields the frames that may be waiting for a call made with ctx, nearest first.
// Nothing waits through a frame that has ended, so a kept context has none.
func Open(ctx context.Context) iter.Seq[*Frame] {
	return func(yield func(*Frame) bool) {
		for f := nearest(ctx); f != nil && !f.Ended() && yield(f); {
			f = f.parent
		}
	}
}

// All yields the frames that ctx comes from, ended or not, nearest first.
func All(ctx context.Context) iter.Seq[*Frame] {
	return func(yield func(*Frame) bool) {
		for f := nearest(ctx); f != nil && yield(f); {
			f = f.parent
		}
	}
}

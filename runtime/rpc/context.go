package rpc

import (
	"context"
	"maps"

	"github.com/pluginart/pluginart/runtime/internal/scope"
)

// WithMetadata returns a context whose calls carry the key and value. Handlers
// read them with [Metadata], and calls made inside a handler carry them on.
// A call's metadata may take 32 KiB.
func WithMetadata(ctx context.Context, key, value string) context.Context {
	md := Metadata(ctx)
	md[key] = value
	return context.WithValue(ctx, scope.MetadataKey, md)
}

// Metadata returns a copy of the context's metadata. It is never nil.
func Metadata(ctx context.Context) map[string]string {
	md := map[string]string{}
	maps.Copy(md, scope.Metadata(ctx))
	return md
}

// AddConcern attaches a free-text finding to the reply of the handler that was
// given ctx. Outside a handler it does nothing.
func AddConcern(ctx context.Context, text string) {
	scope.AddConcerns(ctx, scope.ReplyKey, text)
}

// CollectConcerns returns a context that gathers the concerns of the calls made
// with it, and a function that lists those gathered so far.
//
// Concerns of calls made inside a handler join its reply, unless the handler
// collects them.
func CollectConcerns(ctx context.Context) (context.Context, func() []string) {
	concerns := new(scope.Concerns)
	return context.WithValue(ctx, scope.CollectKey, concerns), concerns.List
}

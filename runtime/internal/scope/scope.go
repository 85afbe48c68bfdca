// Package scope holds what travels in a call's context, and the names of the
// runtime's own methods. It lets the public packages and the connection share
// both without exporting them.
package scope

import (
	"context"
	"slices"
	"strings"
	"sync"
)

// The runtime's own methods. No schema can declare a name with a dollar sign.
const (
	// MethodHas asks whether the method named by the request is served.
	MethodHas = "$has"
	// MethodConfigure prepares the call's configuration.
	MethodConfigure = "$configure"
	// MethodRelease drops the call's configuration. It never crosses a connection.
	MethodRelease = "$release"
	// MethodStart runs a plugin's start hook. It belongs to no service.
	MethodStart = "$start"
)

// IsBuiltin reports whether a method is one of the runtime's own.
func IsBuiltin(method string) bool { return strings.HasPrefix(method, "$") }

// Key is the type of this package's context keys.
type Key int

// The context keys.
const (
	// MetadataKey holds a map[string]string that nobody changes.
	MetadataKey Key = iota
	// ReplyKey holds the *Concerns that go out with the current handler's reply.
	ReplyKey
	// CollectKey holds the *Concerns that take those of calls made with the context.
	CollectKey
)

// Metadata returns the context's metadata, which must not be changed.
func Metadata(ctx context.Context) map[string]string {
	md, _ := ctx.Value(MetadataKey).(map[string]string)
	return md
}

// AddressKey holds a func(address string), which is told the address of each server that a
// call is sent to, as the user wrote it. It may be called on any goroutine.
type AddressKey struct{}

// NoteAddress calls the function that ctx holds under [AddressKey], if it has one.
func NoteAddress(ctx context.Context, address string) {
	if note, ok := ctx.Value(AddressKey{}).(func(string)); ok {
		note(address)
	}
}

// Concerns is a list of findings that is safe for concurrent use.
type Concerns struct {
	mu   sync.Mutex
	list []string
}

// List returns a copy of the findings, oldest first.
func (c *Concerns) List() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.list)
}

// AddConcerns adds findings to the list that ctx holds under key, if it has one.
func AddConcerns(ctx context.Context, key Key, texts ...string) {
	if len(texts) == 0 {
		return
	}
	if c, ok := ctx.Value(key).(*Concerns); ok {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.list = append(c.list, texts...)
	}
}

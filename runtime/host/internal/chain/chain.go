// Package chain follows a call's ancestors through the context, and stops
// cycles and runaway recursion.
package chain

import (
	"context"
	"fmt"
	"hash/maphash"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/internal/scope"
	"github.com/pluginart/pluginart/runtime/rpc"
)

const (
	// MaxDepth is how many calls to plugins may be inside one another.
	MaxDepth = 128

	// maxRootBytes keeps large calls, few of which ever nest, from paying for a
	// digest. A cycle through such a root is found on its second lap.
	maxRootBytes = 16 << 10
	shownAtEnds  = 6
)

var seed = maphash.MakeSeed()

type key struct{}

// link is one call, and the context that carries it. It holds a digest because
// the request is borrowed, and a nested call may outlive the loan.
type link struct {
	context.Context
	parent *link
	depth  int
	call   *rpc.Call // only compared

	plugin   string
	method   *rpc.Method
	config   rpc.Config
	digest   uint64
	digested bool
}

func (l *link) Value(k any) any {
	if _, ok := k.(key); ok {
		return l
	}
	return l.Context.Value(k)
}

func current(ctx context.Context) *link {
	l, _ := ctx.Value(key{}).(*link)
	return l
}

// Enter returns the context to make the call with. It fails if the same plugin,
// configuration, method and request are already in the chain, or the chain is too long.
func Enter(ctx context.Context, call *rpc.Call) (context.Context, error) {
	if scope.IsBuiltin(call.Method.Name) {
		return ctx, nil
	}
	l := &link{Context: ctx, parent: current(ctx), depth: 1, call: call, plugin: call.Plugin, method: call.Method, config: call.Config}
	if !call.Method.ClientStreams && (l.parent != nil || len(call.Request) <= maxRootBytes) {
		l.digest, l.digested = maphash.Bytes(seed, call.Request), true
	}
	for ancestor := l.parent; ancestor != nil; ancestor = ancestor.parent {
		l.depth++
		if l.repeats(ancestor) {
			return ctx, refusal.Errorf(rpc.Cycle, "the same request is already in the chain: %s", l.describe())
		}
	}
	if l.depth > MaxDepth {
		return ctx, refusal.Errorf(rpc.ResourceExhausted, "calls are nested more than %d deep: %s", MaxDepth, l.describe())
	}
	return l, nil
}

func (l *link) repeats(other *link) bool {
	return l.digested && other.digested && l.digest == other.digest && l.plugin == other.plugin && l.config == other.config &&
		l.method.Name == other.method.Name && l.method.Service.Name == other.method.Service.Name
}

// Unknown stands among callers for plugins that the chain cannot name: one that calls
// no others and so is no link, or any at all if a remote host makes the call.
const Unknown = ""

// Callers returns the plugins that have a handler waiting on the call, each once.
func Callers(ctx context.Context, call *rpc.Call) []string {
	var plugins []string
	for l := above(ctx, call); l != nil; l = l.parent {
		if !slices.Contains(plugins, l.plugin) {
			plugins = append(plugins, l.plugin)
		}
		ctx = l.Context
	}
	if conn.Nested(ctx) { // Even the first link is inside a handler.
		plugins = append(plugins, Unknown)
	}
	return plugins
}

func above(ctx context.Context, call *rpc.Call) *link {
	l := current(ctx)
	if l != nil && l.call == call {
		return l.parent
	}
	return l
}

// Describe returns the chain that ends in the call, root first.
func Describe(ctx context.Context, call *rpc.Call) string {
	return (&link{parent: above(ctx, call), plugin: call.Plugin, method: call.Method}).describe()
}

func (l *link) describe() string {
	var steps []string
	for ; l != nil; l = l.parent {
		steps = append(steps, l.plugin+" "+l.method.String())
	}
	slices.Reverse(steps)
	if hidden := len(steps) - 2*shownAtEnds; hidden > 1 {
		steps = slices.Replace(steps, shownAtEnds, shownAtEnds+hidden, fmt.Sprintf("(%d more)", hidden))
	}
	return strings.Join(steps, " -> ")
}

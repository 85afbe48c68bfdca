// Package chain reads a call's ancestors from its frames. It stops runaway
// recursion, and any wait that could only end through itself.
package chain

import (
	"context"
	"fmt"
	"hash/maphash"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/runtime/internal/frame"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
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

// link is a call to a plugin. It holds a digest, or 0, because the request is
// borrowed, and a nested call may outlive the loan.
type link struct {
	plugin string
	method *rpc.Method
	config rpc.Config
	digest uint64
}

// Enter returns the frame to make the call in, which the caller must end. It fails if the
// same plugin, configuration, method and request are already in the chain, or that is too long.
func Enter(ctx context.Context, call *rpc.Call, nested bool) (*frame.Frame, error) {
	l := &link{plugin: call.Plugin, method: call.Method, config: call.Config}
	if !call.Method.ClientStreams && (nested || len(call.Request) <= maxRootBytes) {
		l.digest = maphash.Bytes(seed, call.Request)
	}
	depth, own := 1, frame.Begin(ctx, l)
	for f := range frame.Open(ctx) {
		if ancestor, ok := f.Data.(*link); ok {
			if depth++; l.repeats(ancestor) {
				return nil, refusal.Errorf(rpc.Cycle, "the same request is already in the chain: %s", Describe(own))
			}
		}
	}
	if depth > MaxDepth {
		return nil, refusal.Errorf(rpc.ResourceExhausted, "calls are nested more than %d deep: %s", MaxDepth, Describe(own))
	}
	return own, nil
}

func (l *link) repeats(other *link) bool {
	return l.digest != 0 && l.digest == other.digest && l.plugin == other.plugin && l.config == other.config &&
		l.method.Name == other.method.Name && l.method.Service.Name == other.method.Service.Name
}

// Describe returns the calls and named goals that wait on ctx, root first.
func Describe(ctx context.Context) string {
	var steps []string
	for f := range frame.Open(ctx) {
		if l, ok := f.Data.(*link); ok {
			steps = append(steps, l.plugin+" "+l.method.String())
		} else if g, ok := f.Data.(*Goal); ok {
			steps = append(steps, g.Name)
		}
	}
	slices.Reverse(steps)
	if hidden := len(steps) - 2*shownAtEnds; hidden > 1 {
		steps = slices.Replace(steps, shownAtEnds, shownAtEnds+hidden, fmt.Sprintf("(%d more)", hidden))
	}
	return strings.Join(steps, " -> ")
}

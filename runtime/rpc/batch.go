package rpc

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/internal/frame"
)

// batchWidth is how many calls of one batch are in flight at once.
const batchWidth = 64

// nestedWorkers bounds the further workers of all batches inside handlers. A
// nested call never waits for a turn, so batches within batches would otherwise
// multiply until the other side refused them.
var nestedWorkers = make(chan struct{}, 256)

// Result is the outcome of one request in a batch.
type Result[Res any] struct {
	Reply *Res
	Err   error
}

// Batch sends the requests together, up to 64 in flight at a time, through a
// method of a generated client, and returns their results in the same order.
func Batch[Req, Res any](ctx context.Context, method func(context.Context, *Req) (*Res, error), requests []*Req) []Result[Res] {
	results := make([]Result[Res], len(requests))
	var next atomic.Int64
	sendNext := func() bool {
		i := int(next.Add(1) - 1)
		if i < len(requests) {
			results[i].Reply, results[i].Err = method(ctx, requests[i])
		}
		return i+1 < len(requests)
	}
	spare := make(chan struct{}, batchWidth)
	for range frame.Open(ctx) {
		spare = nestedWorkers
	}
	var workers sync.WaitGroup
	// This goroutine works too, so a batch moves even when no worker is spare.
	for width, more := 1, true; more; more = sendNext() {
		for ; width < min(batchWidth, len(requests)) && tryPut(spare); width++ {
			workers.Go(func() {
				defer func() { <-spare }()
				for sendNext() {
					continue
				}
			})
		}
	}
	workers.Wait()
	return results
}

func tryPut(c chan<- struct{}) bool {
	select {
	case c <- struct{}{}:
		return true
	default:
		return false
	}
}

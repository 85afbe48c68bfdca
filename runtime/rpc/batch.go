package rpc

import (
	"context"
	"sync"
	"sync/atomic"
)

// batchWidth is how many calls of one batch are in flight at once.
const batchWidth = 64

// Result is the outcome of one request in a batch.
type Result[Res any] struct {
	Reply *Res
	Err   error
}

// Batch sends the requests together, 64 in flight at a time, through a method
// of a generated client, and returns their results in the same order.
func Batch[Req, Res any](ctx context.Context, method func(context.Context, *Req) (*Res, error), requests []*Req) []Result[Res] {
	results := make([]Result[Res], len(requests))
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(batchWidth, len(requests)) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(requests)); i = next.Add(1) - 1 {
				results[i].Reply, results[i].Err = method(ctx, requests[i])
			}
		})
	}
	workers.Wait()
	return results
}

package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"
)

// streamItems is the length of each stream, whose mean time per item is one sample.
const streamItems = 10_000

var errWrongReply = errors.New("the reply differs from the request")

// caller is one goroutine's part of a load. Its memory is reused from turn to turn.
type caller struct {
	index   int
	data    []byte
	sent    uint64
	samples []time.Duration
}

func (c callCase) newCallers() []*caller {
	callers := make([]*caller, cmp.Or(c.callers, 1))
	for i := range callers {
		data := make([]byte, cmp.Or(c.size, 64))
		_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(data) // It cannot fail.
		callers[i] = &caller{index: i, data: data}
	}
	return callers
}

// load runs the callers for about d, and leaves a sample for each call.
func (c callCase) load(p *pair, callers []*caller, d time.Duration) error {
	var wg sync.WaitGroup
	errs := make([]error, len(callers))
	if c.crossing > 0 {
		return c.loadCrossed(p, callers, d)
	}
	start := time.Now()
	for i, k := range callers {
		wg.Go(func() {
			k.samples = k.samples[:0]
			var due time.Duration
			for before := time.Since(start); errs[i] == nil; {
				errs[i] = c.once(p, k)
				after := time.Since(start)
				if k.samples = append(k.samples, after-before); after >= d {
					return
				}
				if before = after; c.period > 0 {
					due = max(due+c.period, after) // A slow call is not made up for by a burst of quick ones.
					time.Sleep(due - after)
					before = time.Since(start)
				}
			}
		})
	}
	wg.Wait()
	return errors.Join(errs...)
}

// loadCrossed is load while one more caller makes large calls to the same plugin.
func (c callCase) loadCrossed(p *pair, callers []*caller, d time.Duration) error {
	large := callCase{size: c.crossing}
	others, crossed := large.newCallers(), make(chan error, 1)
	go func() { crossed <- large.load(p, others, d) }()
	c.crossing = 0
	return errors.Join(c.load(p, callers, d), <-crossed)
}

// once makes one call, whose data no other has, and checks the reply.
func (c callCase) once(p *pair, k *caller) error {
	k.sent++
	binary.LittleEndian.PutUint64(k.data, k.sent)
	ctx := context.Background()
	if !c.noDeadline {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Minute)
		defer cancel()
	}
	if c.stream {
		return streamOnce(ctx, p, k.data)
	}
	method := p.echo
	if c.relay {
		method = p.relay
	}
	reply, err := method(ctx, k.index, k.data)
	if err == nil && !bytes.Equal(reply, k.data) {
		return errWrongReply
	}
	return err
}

func streamOnce(ctx context.Context, p *pair, data []byte) error {
	count := 0
	err := p.stream(ctx, streamItems, data, func(item []byte) error {
		if count++; !bytes.Equal(item, data) {
			return errWrongReply
		}
		return nil
	})
	if err == nil && count != streamItems {
		return fmt.Errorf("the stream had %d items, not %d", count, streamItems)
	}
	return err
}

package main

import (
	"context"
	"time"
)

// system is one way to call another process.
type system struct {
	name  string
	start func(b *bench, n needs) (*pair, error)
}

// needs is what a case asks of a system beyond plain calls.
type needs struct {
	callers   int
	callbacks bool
	work      time.Duration
}

// startSeveral returns a pair whose one caller's calls go to n plugins in turn.
func (s system) startSeveral(b *bench, n int, needs needs) (*pair, error) {
	first, err := s.start(b, needs)
	if n == 1 || err != nil {
		return first, err
	}
	pairs, next := []*pair{first}, 0
	all := &pair{pids: first.pids, stop: func() {
		for _, p := range pairs {
			p.stop()
		}
	}}
	for len(pairs) < n {
		p, err := s.start(b, needs)
		if err != nil {
			all.stop()
			return nil, err
		}
		pairs, all.pids = append(pairs, p), append(all.pids, p.pids...)
	}
	all.echo = func(ctx context.Context, caller int, data []byte) ([]byte, error) {
		next = (next + 1) % n
		return pairs[next].echo(ctx, caller, data)
	}
	return all, nil
}

// call sends data and returns the reply. Caller numbers the goroutine, from 0.
type call func(ctx context.Context, caller int, data []byte) ([]byte, error)

// pair is a client in this process and the processes that serve it.
type pair struct {
	echo, relay call
	stream      func(ctx context.Context, count int, data []byte, each func([]byte) error) error
	pids        []int
	stop        func()
}

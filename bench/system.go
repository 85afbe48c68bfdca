package main

import "context"

// system is one way to call another process.
type system struct {
	name  string
	start func(b *bench, n needs) (*pair, error)
}

// needs is what a case asks of a system beyond plain calls.
type needs struct {
	callers   int
	callbacks bool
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

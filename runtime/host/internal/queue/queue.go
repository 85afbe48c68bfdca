// Package queue hands items to user code that may be slow or stuck, in order and
// in bounded memory.
package queue

import (
	"context"
	"sync"
	"time"
)

// patience is how long a full queue holds a producer back before it drops.
const patience = 100 * time.Millisecond

// Queue is safe for concurrent use. It has a goroutine only while it has items.
type Queue[T any] struct {
	limit int
	sink  func(T)
	lost  func(count int)

	mu       sync.Mutex
	entries  []entry[T]
	size     int
	dropping bool          // from the first drop until the queue is half empty
	room     chan struct{} // closed when the queue is half empty; nil if nobody waits
	empty    chan struct{} // closed when the last item is delivered; nil if it has been
}

type entry[T any] struct {
	item      T
	size      int
	lostAfter int
}

// New returns a queue whose items' sizes add up to about limit at most. Where
// items were dropped, lost is called in their place.
func New[T any](limit int, sink func(T), lost func(count int)) *Queue[T] {
	return &Queue[T]{limit: limit, sink: sink, lost: lost}
}

// Push adds an item or drops it. A sink that keeps up loses nothing in a burst;
// one that does not delays the producer only once, and briefly.
func (q *Queue[T]) Push(item T, size int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size >= q.limit && !q.dropping {
		q.awaitRoom()
	}
	q.add(item, size, q.dropping)
}

// Insist adds an item that a flood of others must not crowd out. It never waits,
// and drops the item only when the queue holds twice its limit.
func (q *Queue[T]) Insist(item T, size int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.add(item, size, q.size >= 2*q.limit)
}

func (q *Queue[T]) add(item T, size int, drop bool) {
	if drop {
		q.entries[len(q.entries)-1].lostAfter++
		return
	}
	q.entries = append(q.entries, entry[T]{item: item, size: size})
	q.size += size
	if q.empty == nil {
		q.empty = make(chan struct{})
		go q.deliver()
	}
}

func (q *Queue[T]) awaitRoom() {
	if q.room == nil {
		q.room = make(chan struct{})
	}
	room := q.room
	q.mu.Unlock()
	select {
	case <-room:
	case <-time.After(patience):
	}
	q.mu.Lock()
	q.dropping = q.dropping || q.room == room
}

func (q *Queue[T]) deliver() {
	for e, ok := q.pop(); ok; e, ok = q.pop() {
		q.sink(e.item)
		if e.lostAfter > 0 {
			q.lost(e.lostAfter)
		}
	}
}

func (q *Queue[T]) pop() (e entry[T], ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.entries) == 0 {
		close(q.empty)
		q.entries, q.empty = nil, nil
		return e, false
	}
	e, q.entries[0] = q.entries[0], e
	q.entries = q.entries[1:]
	q.size -= e.size
	if q.room != nil && q.size <= q.limit/2 {
		close(q.room)
		q.room, q.dropping = nil, false
	}
	return e, true
}

// Flush waits until the queue is empty or ctx ends.
func (q *Queue[T]) Flush(ctx context.Context) {
	q.mu.Lock()
	empty := q.empty
	q.mu.Unlock()
	if empty != nil {
		select {
		case <-empty:
		case <-ctx.Done():
		}
	}
}

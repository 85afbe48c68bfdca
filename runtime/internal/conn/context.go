package conn

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pluginart/pluginart/runtime/internal/frame"
	"github.com/pluginart/pluginart/runtime/internal/scope"
)

// served is a handler's context. Most handlers never wait on theirs, so it makes
// a timer and a channel only when asked for them.
type served struct {
	frame.Frame // over values only; nothing in it cancels
	deadline    time.Time
	metadata    map[string]string
	concerns    scope.Concerns

	mu    sync.Mutex
	err   error           // until timed is made
	timed context.Context // or nil
	stop  context.CancelFunc
	made  atomic.Bool // timed is set, for good; a stream asks for Err at each item
}

// String keeps package fmt from the fields, which change, and hold the caller's metadata.
func (s *served) String() string { return "pluginart.Handler" }

func (s *served) Deadline() (time.Time, bool) { return s.deadline, !s.deadline.IsZero() }

func (s *served) Err() error {
	if s.made.Load() {
		return s.timed.Err()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.timed != nil {
		return s.timed.Err()
	}
	s.expire()
	return s.err
}

// expire does what a timer would have done by now.
func (s *served) expire() {
	if s.err == nil && !s.deadline.IsZero() && time.Until(s.deadline) <= 0 {
		s.err = context.DeadlineExceeded
	}
}

func (s *served) Done() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.timed == nil {
		if s.deadline.IsZero() || s.err == context.Canceled { //nolint:errorlint // It is never wrapped.
			s.timed, s.stop = context.WithCancel(&s.Frame)
		} else {
			s.timed, s.stop = context.WithDeadline(&s.Frame, s.deadline)
		}
		if s.err != nil {
			s.stop()
		}
		s.made.Store(true)
	}
	return s.timed.Done()
}

func (s *served) cancel() {
	s.mu.Lock()
	if s.expire(); s.err == nil {
		s.err = context.Canceled
	}
	stop := s.stop
	s.mu.Unlock()
	if stop != nil {
		stop()
	}
}

func (s *served) Value(key any) any {
	switch key := key.(type) {
	case frame.Key:
		return &s.Frame
	case scope.Key:
		if key == scope.MetadataKey {
			return s.metadata
		}
		return &s.concerns
	}
	s.mu.Lock()
	values := s.timed // Through it, package context attaches children without a goroutine.
	s.mu.Unlock()
	if values == nil {
		values = s.Context
	}
	return values.Value(key)
}

// parentOf returns the peer's call that a call made with ctx is part of, and the
// nearest served call, which is another one if the call is being passed on. Then outlives
// says whether any call between the two need not end with its parent.
func (c *Conn) parentOf(ctx context.Context) (parent, nearest *incoming, outlives bool) {
	if c.isHost { // A host names no parent: a cached call may outlive the one that started it.
		return nil, nil, false
	}
	for f := range frame.All(ctx) {
		in, _ := f.Data.(*incoming)
		if nearest == nil {
			nearest = in
		}
		if in != nil && in.conn == c {
			return in, nearest, outlives
		}
		if in != nil && f.Ended() {
			break
		}
		outlives = outlives || in != nil && in.outlives
	}
	return nil, nil, false
}

// Nested reports whether ctx is that of a running handler whose call was made inside another.
func Nested(ctx context.Context) bool {
	in := handlerOf(ctx)
	return in != nil && in.ctx.Nested
}

// handlerOf returns the nearest served call that may be waiting on ctx, or nil.
func handlerOf(ctx context.Context) *incoming {
	for f := range frame.Open(ctx) {
		if in, ok := f.Data.(*incoming); ok {
			return in
		}
	}
	return nil
}

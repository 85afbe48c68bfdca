package hipcheck

import (
	"context"
	"fmt"
	"slices"

	"github.com/pluginart/pluginart/runtime/rpc"
)

// session is one query from hc, with the questions that the plugin asks in order
// to answer it. They go out under hc's id, one request at a time; those that
// pile up meanwhile go together, as the keys of one request.
type session struct {
	id        int32
	stream    *stream
	questions chan *question
	answers   chan *assembly // holds one, so that the stream's reader never waits
	over      chan struct{}

	// Only the goroutine of converse uses these.
	waiting, asked []*question
}

type sessionKey struct{}

type question struct {
	to        address
	key       string
	abandoned func() error
	answer    chan outcome
}

type outcome struct {
	outputs, concerns []string
	err               error
}

// ask puts a key to another plugin. If that plugin fails, hc does not say so.
func (s *session) ask(ctx context.Context, to address, key string) (string, error) {
	q := &question{to: to, key: key, abandoned: ctx.Err, answer: make(chan outcome, 1)}
	for questions := s.questions; ; questions = nil {
		select {
		case questions <- q:
		case o := <-q.answer:
			if o.err != nil {
				return "", o.err
			}
			return o.outputs[0], nil
		case <-s.stream.deaf:
			return "", rpc.Errorf(rpc.Unavailable, "hc closed the query stream before %s answered", to)
		case <-s.over:
			return "", rpc.Errorf(rpc.Canceled, "the query that asked %s has ended", to)
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}

// converse runs work, and carries its questions and their answers until it returns.
func (s *session) converse(ctx context.Context, work func(context.Context) outcome) outcome {
	defer close(s.over)
	done := make(chan outcome, 1)
	go func() { done <- work(context.WithValue(ctx, sessionKey{}, s)) }()
	for {
		select {
		case q := <-s.questions:
			s.waiting = append(s.waiting, q)
		case a := <-s.answers:
			s.deliver(a)
		case o := <-done:
			if o.err != nil && len(s.asked) > 0 {
				o.err = fmt.Errorf("%w, while it waited for %s", o.err, s.asked[0].to)
			}
			return o
		}
		if len(s.asked) == 0 && ctx.Err() == nil {
			s.askNext()
		}
	}
}

// askNext sends the oldest question, with others for the same query.
func (s *session) askNext() {
	s.waiting = slices.DeleteFunc(s.waiting, func(q *question) bool { return q.abandoned() != nil })
	if len(s.waiting) == 0 {
		return
	}
	to := s.waiting[0].to
	var keys []string
	for _, q := range s.waiting {
		if q.to == to {
			keys = append(keys, q.key)
		}
	}
	frames, n := requestFrames(s.id, to, keys, chunkBytes)
	s.waiting = slices.DeleteFunc(s.waiting, func(q *question) bool {
		taken := q.to == to && len(s.asked) < n
		if taken {
			s.asked = append(s.asked, q)
		}
		return taken
	})
	s.stream.send(frames...)
}

func (s *session) deliver(a *assembly) {
	outputs, err := a.texts()
	if err == nil && len(outputs) != len(s.asked) {
		err = fmt.Errorf("hc sent %d outputs for %d keys", len(outputs), len(s.asked))
	}
	for i, q := range s.asked {
		if err != nil {
			q.answer <- outcome{err: rpc.Errorf(rpc.DataLoss, "%s: %w", q.to, err)}
		} else {
			q.answer <- outcome{outputs: outputs[i : i+1]}
		}
	}
	s.asked = nil
}

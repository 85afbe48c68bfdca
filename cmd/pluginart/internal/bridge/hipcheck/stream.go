package hipcheck

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// maxSessions bounds the queries in progress, and the messages that are partly received.
const maxSessions = 1024

// stream is the query protocol: one gRPC stream that all sessions share.
type stream struct {
	*server
	plugin  *plugin
	grpc    grpc.ServerStream
	deaf    chan struct{}       // closed when hc will send no more
	partial map[int32]*assembly // only the reader uses it
	running sync.WaitGroup
	sending sync.Mutex

	mu       sync.Mutex
	sessions map[int32]*session
}

// serve reads until hc closes the stream. A query that fails does not end it,
// since hc would then fail all later ones too.
func (st *stream) serve() error {
	ctx, cancel := context.WithCancel(st.grpc.Context())
	defer cancel()
	err := st.read(ctx)
	close(st.deaf)
	if errors.Is(err, io.EOF) {
		err = nil // hc may still be listening.
	} else {
		cancel()
	}
	st.running.Wait()
	return err
}

func (st *stream) read(ctx context.Context) error {
	for {
		var m message
		if err := st.grpc.RecvMsg(&m); err != nil {
			return err
		}
		f, err := decodeFrame(m)
		if err != nil {
			return status.Error(codes.InvalidArgument, err.Error())
		}
		if st.partial[f.id] == nil && len(st.partial) == maxSessions {
			return status.Errorf(codes.ResourceExhausted, "more than %d messages are unfinished", maxSessions)
		}
		st.take(ctx, f)
	}
}

func (st *stream) take(ctx context.Context, f *frame) {
	a := cmp.Or(st.partial[f.id], new(assembly))
	delete(st.partial, f.id)
	a.add(f.payload(), f.split, maxTextBytes)
	switch f.state {
	case stateRequestPart, stateReplyPart:
		st.partial[f.id] = a
	case stateRequest:
		st.begin(ctx, f, a)
	case stateReply:
		st.resume(f.id, a)
	default:
		st.resume(f.id, &assembly{err: fmt.Errorf("hc answered with state %d", f.state)})
	}
}

// resume drops an answer that nothing waits for, as after a timeout.
func (st *stream) resume(id int32, a *assembly) {
	st.mu.Lock()
	defer st.mu.Unlock()
	if s := st.sessions[id]; s != nil {
		select {
		case s.answers <- a:
		default:
		}
	}
}

func (st *stream) begin(ctx context.Context, f *frame, request *assembly) {
	s := &session{id: f.id, stream: st, questions: make(chan *question), answers: make(chan *assembly, 1), over: make(chan struct{})}
	st.mu.Lock()
	taken, full := st.sessions[f.id] != nil, len(st.sessions) == maxSessions
	if !taken && !full {
		st.sessions[f.id] = s
	}
	st.mu.Unlock()
	switch {
	case taken:
		st.log.Error("a request was dropped because its id is in use", "id", f.id)
	case full:
		st.fail(f, fmt.Errorf("%d queries are in progress already", maxSessions))
	default:
		st.running.Go(func() { st.run(ctx, s, f, request) })
	}
}

func (st *stream) run(ctx context.Context, s *session, f *frame, request *assembly) {
	limited, cancel := st.withTimeout(ctx)
	defer cancel()
	o := s.converse(limited, func(ctx context.Context) (o outcome) {
		keys, err := request.texts()
		if o.err = err; err == nil {
			o.outputs, o.concerns, o.err = st.plugin.answer(ctx, f.query, keys)
		}
		// The plugin has the deadline too, and may notice it first.
		if deadline, ok := ctx.Deadline(); ok && o.err != nil && time.Until(deadline) <= 0 {
			o.err = fmt.Errorf("no answer within the bridge's --timeout (%s)", st.Timeout)
		}
		return o
	})
	st.mu.Lock()
	delete(st.sessions, s.id)
	st.mu.Unlock()
	switch {
	case ctx.Err() != nil: // hc has gone.
	case o.err != nil:
		st.fail(f, o.err)
	default:
		st.send(replyFrames(s.id, o.outputs, o.concerns, chunkBytes)...)
	}
}

// fail logs the reason first: the protocol has no field for it, and hc may exit on the reply.
func (st *stream) fail(f *frame, err error) {
	st.log.Error(fmt.Sprintf("%s failed: %v", f.address, err))
	st.send(&frame{id: f.id, state: stateFailed})
}

// send leaves a failure to the reader, for which the stream has then ended too.
func (st *stream) send(frames ...*frame) {
	for _, f := range frames {
		m := f.encode()
		st.sending.Lock()
		err := st.grpc.SendMsg(m)
		st.sending.Unlock()
		if err != nil {
			return
		}
	}
}

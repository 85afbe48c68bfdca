// Package nushell runs a pluginart plugin as a Nushell plugin. docs/nushell.md
// describes what a user sees.
package nushell

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/pluginart/pluginart/runtime/rpc"
)

// maxCalls bounds nu's calls that are open at once.
const maxCalls = 1024

// Bridge serves one plugin of a manifest.
type Bridge struct {
	Manifest, Plugin string
	Logger           *slog.Logger
	Concerns         io.Writer // gets a line for each concern
}

// Serve speaks Nushell's protocol until nu says goodbye or is gone, or ctx ends.
// What goes wrong with the manifest or the plugin is reported to nu, call by call.
func (b Bridge) Serve(ctx context.Context, in io.Reader, out io.Writer) error {
	s := &session{
		target: &target{Bridge: b}, out: bufio.NewWriter(out),
		inputs: map[int64]*inStream{}, outputs: map[int64]*outStream{}, questions: map[int64]chan any{},
	}
	s.encoder = msgpack.NewEncoder(s.out)
	s.ctx, s.stop = context.WithCancelCause(ctx)
	s.work, s.interrupt = context.WithCancel(s.ctx)
	// Nu says nothing until it has this.
	if _, err := io.WriteString(out, preamble); err != nil {
		s.stop(nil)
		return err
	}
	go func() { s.stop(s.read(newReader(in))) }()
	<-s.ctx.Done()
	err := context.Cause(s.ctx)
	if errors.Is(err, io.EOF) || errors.Is(err, context.Canceled) {
		err = nil
	}
	return errors.Join(err, s.target.close())
}

// session is one connection to nu.
type session struct {
	target *target
	ctx    context.Context
	stop   context.CancelCauseFunc

	writing sync.Mutex
	out     *bufio.Writer
	encoder *msgpack.Encoder

	// Only the read loop uses these. Ctrl-C ends work, and a new one takes its place.
	work      context.Context
	interrupt context.CancelFunc

	mu        sync.Mutex
	inputs    map[int64]*inStream // Each side numbers its own streams.
	outputs   map[int64]*outStream
	questions map[int64]chan any
	lastID    int64
	open      int
	leaving   bool
}

// send writes a message. If that fails, nu is gone and the session ends.
func (s *session) send(kind string, data any) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if encode(s.encoder, obj(kind, data)) != nil || s.out.Flush() != nil {
		s.stop(io.EOF)
	}
}

// read never waits for a call or a stream: either may need a later message to go on.
func (s *session) read(r *reader) error {
	for {
		message, err := r.next()
		if err != nil {
			return fmt.Errorf("read from Nushell: %w", err)
		}
		kind, data := variant(message)
		id, payload := pair(data)
		switch kind {
		case "Hello":
			// Nu takes only its own minor version. With no features, it stays on stdio.
			s.send("Hello", obj("protocol", "nu-plugin", "version", field(data, "version"), "features", list{}))
		case "Call":
			s.begin(id, payload)
		case "Signal":
			if data == "Interrupt" {
				s.interrupt()
				s.work, s.interrupt = context.WithCancel(s.ctx)
			}
		case "Goodbye":
			s.count(0, true)
		case "EngineCallResponse":
			if answer := take(s, s.questions, id); answer != nil {
				answer <- payload
			}
		case "Data":
			find(s, s.inputs, id).push(payload)
		case "End":
			take(s, s.inputs, data).end()
		case "Ack":
			find(s, s.outputs, data).ack()
		case "Drop":
			find(s, s.outputs, data).drop()
		}
	}
}

// begin answers a call on a goroutine of its own.
func (s *session) begin(id, call any) {
	kind, data := variant(call)
	r := &run{session: s, id: id, head: field(field(data, "call"), "head")}
	r.ctx, r.cancel = context.WithCancel(context.WithValue(s.work, runKey{}, r))
	r.input = s.openInput(field(data, "input")) // Its items follow at once.
	open := s.count(+1, false)
	go func() {
		defer s.count(-1, false)
		if open > maxCalls {
			r.finish(nil, rpc.Errorf(rpc.ResourceExhausted, "the limit of %d calls at once is in use", maxCalls))
			return
		}
		r.finish(r.answer(kind, data))
	}()
}

// count keeps the number of open calls, and after a goodbye ends the session with the last.
func (s *session) count(change int, goodbye bool) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open, s.leaving = s.open+change, s.leaving || goodbye
	if s.leaving && s.open == 0 {
		s.stop(nil)
	}
	return s.open
}

// enter gives v an id, under which nu's messages find it.
func enter[T any](s *session, table map[int64]T, v T) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastID++
	table[s.lastID] = v
	return s.lastID
}

func find[T any](s *session, table map[int64]T, id any) T {
	s.mu.Lock()
	defer s.mu.Unlock()
	return table[as[int64](id)]
}

func take[T any](s *session, table map[int64]T, id any) T {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer delete(table, as[int64](id))
	return table[as[int64](id)]
}

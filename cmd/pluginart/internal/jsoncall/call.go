// Package jsoncall calls any method of any plugin, with JSON in and out.
package jsoncall

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"time"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Call is one call.
type Call struct {
	// Requests holds one JSON value, or any number if the method's client
	// streams. For a single request, no value at all stands for {}.
	Requests io.Reader
	Replies  io.Writer // gets a line for each reply
	Concerns io.Writer // gets a line for each concern, once the call has ended
	Indent   string    // spreads each reply over several lines
	Config   string    // the configuration as JSON; empty for the manifest's
	Metadata map[string]string
	Timeout  time.Duration // 0 for none
}

// Do makes the call.
func (c Call) Do(ctx context.Context, conn rpc.Conn, m describe.Method) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	call := &rpc.Call{
		Method: &rpc.Method{Service: m.Service.Info, Name: m.Name, ClientStreams: m.ClientStreams, ServerStreams: m.ServerStreams},
		Reply:  func(reply []byte) error { return c.print(m, reply) },
	}
	if call.Config, err = c.config(m.Service); err != nil {
		return err
	}
	requests := dynamic.NewReader(interruptible(ctx, c.Requests))
	if m.ClientStreams {
		call.Requests = readAll(requests, m)
	} else if call.Request, err = readOne(requests, m); err != nil {
		return err
	}
	return c.invoke(ctx, conn, m, call)
}

func (c Call) invoke(ctx context.Context, conn rpc.Conn, m describe.Method, call *rpc.Call) error {
	for key, value := range c.Metadata {
		ctx = rpc.WithMetadata(ctx, key, value)
	}
	if c.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.Timeout)
		defer cancel()
	}
	ctx, concerns := rpc.CollectConcerns(ctx)
	method := call.Method.String()
	failure := rpc.AsError(conn.Invoke(ctx, call))
	for _, text := range concerns() {
		_, _ = fmt.Fprintln(c.Concerns, "concern:", describe.Printable(strings.ReplaceAll(text, "\n", "\n  ")))
	}
	if failure == nil {
		return nil
	}
	failure.Method = method
	for _, d := range failure.Details {
		failure.Message += "\ndetail: " + detailText(m.Service.Schema, d)
	}
	return failure
}

func (c Call) config(s *describe.Service) (rpc.Config, error) {
	if c.Config == "" {
		return rpc.Config{}, nil
	}
	if s.Config == nil {
		return rpc.Config{}, fmt.Errorf("%s takes no configuration", s.Name)
	}
	encoded, err := dynamic.Encode(s.Schema, s.Config, []byte(c.Config))
	if err != nil {
		return rpc.Config{}, fmt.Errorf("configuration: %w", err)
	}
	return rpc.NewConfig(encoded), nil
}

func (c Call) print(m describe.Method, reply []byte) error {
	text, err := dynamic.Decode(m.Service.Schema, m.Response, reply, dynamic.Options{Defaults: true, Indent: c.Indent})
	if err != nil {
		return rpc.Errorf(rpc.DataLoss, "decode the reply: %w", err)
	}
	_, err = c.Replies.Write(append(bytes.TrimSpace(text), '\n'))
	return err
}

func readOne(r *dynamic.Reader, m describe.Method) ([]byte, error) {
	request, err := r.Encode(m.Service.Schema, m.Request)
	if errors.Is(err, io.EOF) {
		request, err = dynamic.EncodeValue(m.Service.Schema, m.Request, dynamic.Object{})
	} else if err == nil {
		request = bytes.Clone(request)
		if _, more := r.Encode(m.Service.Schema, m.Request); !errors.Is(more, io.EOF) {
			err = fmt.Errorf("%s takes one request, but more input follows it", m.Name)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("request: %w", err)
	}
	return request, nil
}

func readAll(r *dynamic.Reader, m describe.Method) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for {
			request, err := r.Encode(m.Service.Schema, m.Request)
			if errors.Is(err, io.EOF) {
				return
			}
			if err != nil {
				yield(nil, rpc.Errorf(rpc.InvalidArgument, "request: %w", err))
				return
			}
			if !yield(request, nil) {
				return
			}
		}
	}
}

// interruptible returns a reader that fails once ctx ends, even while r, as a
// terminal does, blocks.
func interruptible(ctx context.Context, r io.Reader) io.Reader {
	out, in := io.Pipe()
	context.AfterFunc(ctx, func() { in.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(in, r)
		in.CloseWithError(err)
	}()
	return out
}

package nushell

import (
	"context"
	"fmt"
	"sync"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// run is one call from nu, until it is answered and its output has ended.
type run struct {
	*session
	id     any
	head   any // the span of the command's name
	ctx    context.Context
	cancel context.CancelFunc
	input  input
	output *outStream // nil until the first item

	// Nu drops the connection for an engine call on a run that is over.
	ending sync.Mutex
	over   bool
}

// runKey finds the run that a plugin's call to the host belongs to.
type runKey struct{}

// answer does the work of a call. It returns the response, unless that was a stream.
func (r *run) answer(kind string, data any) (any, error) {
	switch kind {
	case "Metadata":
		return obj("Metadata", object{}), nil
	case "GetCompletion":
		return obj("CompletionItems", nil), nil
	case "Signature":
		o, err := r.target.open(r.ctx)
		if err != nil {
			return nil, err
		}
		signatures := list{}
		for _, c := range o.commands {
			signatures = append(signatures, c.signature(o.plugin.Name()))
		}
		return obj("Signature", signatures), nil
	case "CustomValueOp":
		return r.operate(pair(data))
	case "Run":
		header, err := r.command(as[string](field(data, "name")), field(data, "call"))
		return obj("PipelineData", header), err
	}
	return nil, rpc.Errorf(rpc.Unimplemented, "the bridge does not know the call %q", kind)
}

// command runs a command, and returns the header of its output if it sent no item.
func (r *run) command(name string, arguments any) (any, error) {
	o, err := r.target.open(r.ctx)
	if err != nil {
		return nil, err
	}
	c, err := o.command(name)
	if err != nil {
		return nil, err
	}
	flags, raw, err := c.readArguments(arguments)
	if err != nil {
		return nil, err
	}
	settings, err := r.askValue(r.ctx, "GetPluginConfig") // It can change between calls.
	if err != nil {
		return nil, err
	}
	config, err := o.configure(c.Service, settings)
	if err != nil {
		return nil, err
	}
	return r.invoke(config.Conn(o.plugin), c, flags, raw)
}

func (r *run) invoke(conn rpc.Conn, c *command, flags []argument, raw bool) (any, error) {
	rows, many := r.input.rows(r.ctx, c)
	requests := c.requests(rows, flags)
	streams := c.ServerStreams || many && !c.ClientStreams
	var result any = obj("List", obj("vals", list{}, "span", r.head))
	if raw {
		result = nuValue("Binary", []byte{}, r.head)
	}
	reply := func(encoded []byte) error {
		message, err := dynamic.DecodeValue(c.Service.Schema, c.Response, encoded, dynamic.Options{Defaults: true})
		if err != nil {
			return rpc.Errorf(rpc.DataLoss, "decode the reply: %w", err)
		}
		if raw {
			return r.emit(byteStream, as[[]byte](message.Get(c.bytes)))
		}
		sealed, err := walk(message, schema.Type{Kind: schema.KindTable, Table: c.Response}, "", seal(c.Service.Schema))
		if err != nil {
			return err
		}
		record, err := toNu(sealed, r.head, 1)
		switch {
		case err != nil:
			return rpc.Errorf(rpc.ResourceExhausted, "%w", err)
		case streams:
			return r.emit(listStream, record)
		}
		result = record
		return nil
	}
	if c.ClientStreams {
		err := r.call(conn, &rpc.Call{Method: c.wire, Requests: requests, Reply: reply})
		return obj("Value", list{result, nil}), err
	}
	for request, err := range requests {
		if err == nil {
			err = r.call(conn, &rpc.Call{Method: c.wire, Request: request, Reply: reply})
		}
		if err != nil {
			return nil, err
		}
	}
	return obj("Value", list{result, nil}), nil
}

func (r *run) call(conn rpc.Conn, call *rpc.Call) error {
	ctx, concerns := rpc.CollectConcerns(r.ctx)
	err := conn.Invoke(ctx, call)
	for _, text := range concerns() {
		_, _ = fmt.Fprintln(r.target.Concerns, "concern:", describe.Printable(text))
	}
	return err
}

// emit sends one item. The stream begins with the first, so that a call which
// fails at once is an error, and not a list with an error in it.
func (r *run) emit(kind *streamKind, item any) error {
	if r.output == nil {
		r.output = r.openOutput(kind, r.cancel)
		r.respond(obj("PipelineData", kind.header(r.output.id, r.head)))
	}
	if err := r.output.reserve(r.ctx); err != nil {
		return err
	}
	r.send("Data", list{r.output.id, kind.item(item)})
	return nil
}

func (r *run) respond(response any) { r.send("CallResponse", list{r.id, response}) }

// finish ends the run, once: nu waits for a response and an End even after Ctrl-C or a Drop.
func (r *run) finish(response any, err error) {
	if err != nil && r.ctx.Err() != nil {
		err = rpc.Errorf(rpc.Canceled, "interrupted")
	}
	r.cancel()
	r.ending.Lock()
	r.over = true
	r.ending.Unlock()
	r.input.close()
	switch {
	case r.output != nil:
		if err != nil && !r.output.dropped.Load() {
			r.send("Data", list{r.output.id, r.output.kind.failure(nuError(err, r.head), r.head)})
		}
		take(r.session, r.outputs, r.output.id)
		r.send("End", r.output.id)
	case err != nil:
		r.respond(obj("Error", nuError(err, r.head)))
	default:
		r.respond(response)
	}
}

package apisix

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/filter"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/internal/a6"
	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// exchange is one call from APISIX, during which filters may ask it for more.
type exchange struct {
	route string // APISIX's key, for the log
	id    uint32

	mu       sync.Mutex // APISIX takes one question at a time.
	link     *link      // nil once the answer is due
	broken   error
	request  body
	response *body // nil while a request is filtered
}

// exchangeKey finds the exchange that a plugin's call to the host belongs to.
type exchangeKey struct{}

// body is fetched at most once, since reading a response's consumes it.
type body struct {
	chunked  bool
	length   int // 0 if the headers do not say
	fetched  bool
	original []byte
	err      error
	replaced []byte // nil unless a filter has set one
}

func bodyOf(h headers) body {
	length, _ := strconv.Atoi(h.get("content-length")) // One that is absent counts as 0.
	return body{chunked: h.get("transfer-encoding") != "", length: length}
}

func errNoExchange() error {
	return rpc.Errorf(rpc.FailedPrecondition, "the gateway answers only while a filter runs; call it with the handler's context")
}

// finish waits for an open question and refuses later ones. It fails if the link is broken.
func (x *exchange) finish() error {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.link = nil
	return x.broken
}

// ask needs the mutex. It always waits for the answer, which would otherwise be
// taken for the next call. The result is nil if APISIX has none.
func (x *exchange) ask(topic a6.Topic) ([]byte, error) {
	if x.link == nil {
		return nil, errNoExchange()
	}
	var info a6.Info
	if x.broken == nil {
		x.broken = x.roundTrip(&a6.Question{Topic: topic}, &info)
	}
	if x.broken != nil {
		return nil, rpc.Errorf(rpc.Unavailable, "ask APISIX: %w", x.broken)
	}
	return info.Data, nil
}

func (x *exchange) roundTrip(question, answer codec.Message) error {
	if err := x.link.write(frameInfo, question); err != nil {
		return err
	}
	kind, payload, err := x.link.read(ioTimeout)
	switch {
	case err != nil:
		return err
	case kind != frameInfo:
		return fmt.Errorf("a frame of type %d came in place of the answer", kind)
	}
	return codec.Unmarshal(payload, answer)
}

func (x *exchange) variable(name string) (*string, error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	data, err := x.ask(&a6.Variable{Name: name})
	return optional(data), err
}

// original needs the mutex.
func (x *exchange) original(b *body) ([]byte, error) {
	if b.fetched {
		return b.original, b.err
	}
	var topic a6.Topic = &a6.RequestBody{}
	if b == x.response {
		topic = &a6.ResponseBody{}
	}
	// Asked for more than a frame holds, APISIX hangs up and sends a response on unfiltered.
	const framing = 64
	if b.fetched = true; b.length > maxPayload-framing {
		b.err = rpc.Errorf(rpc.ResourceExhausted, "the body has %d bytes: %w", b.length, errTooLarge)
	} else if b.original, b.err = x.ask(topic); b.err == nil && b.original == nil && (b.length > 0 || b.chunked && b == x.response) {
		// APISIX reports a failed read as it does a missing body.
		b.err = rpc.Errorf(rpc.Unavailable, "APISIX could not read the body")
	}
	return b.original, b.err
}

// current returns a body as the filters so far have left it.
func (x *exchange) current(b *body) (*filter.Body, error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if b.replaced != nil {
		return &filter.Body{Data: b.replaced}, nil
	}
	data, err := x.original(b)
	return &filter.Body{Data: data}, err
}

func (x *exchange) hasFetched(b *body) bool {
	x.mu.Lock()
	defer x.mu.Unlock()
	return b.fetched
}

// replace sets a body, unless data is nil, and reports whether that may have changed it.
// APISIX ignores an empty one, and would send the original that the filter meant to remove.
func (x *exchange) replace(b *body, data []byte) (changed bool, _ error) {
	if data == nil {
		return false, nil
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if len(data) == 0 {
		if original, err := x.original(b); err != nil || len(original) > 0 {
			return false, errors.New("APISIX cannot make a body empty; give it at least one byte")
		}
	}
	before := b.replaced
	if before == nil {
		before = b.original
	}
	b.replaced = data
	return !bytes.Equal(before, data), nil
}

// gateway serves the plugins' questions.
type gateway struct{}

func exchangeOf(ctx context.Context) (*exchange, error) {
	if x, ok := ctx.Value(exchangeKey{}).(*exchange); ok {
		return x, nil
	}
	return nil, errNoExchange()
}

func (gateway) GetVariable(ctx context.Context, req *filter.VariableName) (*filter.Variable, error) {
	const longest = 1024
	x, err := exchangeOf(ctx)
	if err != nil {
		return nil, err
	}
	if req.Name == "" || len(req.Name) > longest {
		return nil, rpc.Errorf(rpc.InvalidArgument, "the name of a variable has 1 to %d bytes", longest)
	}
	value, err := x.variable(req.Name)
	return &filter.Variable{Value: value}, err
}

func (gateway) RequestBody(ctx context.Context, _ *filter.Empty) (*filter.Body, error) {
	x, err := exchangeOf(ctx)
	if err != nil {
		return nil, err
	}
	return x.current(&x.request)
}

func (gateway) ResponseBody(ctx context.Context, _ *filter.Empty) (*filter.Body, error) {
	x, err := exchangeOf(ctx)
	if err != nil {
		return nil, err
	}
	if x.response == nil {
		return nil, rpc.Errorf(rpc.FailedPrecondition, "there is no response yet; ask for its body in %s", onResponse)
	}
	return x.current(x.response)
}

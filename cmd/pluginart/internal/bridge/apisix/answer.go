package apisix

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/internal/a6"
	"github.com/pluginart/pluginart/runtime/codec"
)

var (
	errBadCall      = errors.New("the call is not one of APISIX's")
	errUnknownToken = errors.New("the token is unknown")
)

// answer handles one call. It fails only if the connection can carry no more.
func (r *runner) answer(ctx context.Context, l *link, kind byte, payload []byte) error {
	ctx, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	x := &exchange{link: l}
	reply, err := r.dispatch(context.WithValue(ctx, exchangeKey{}, x), x, kind, payload)
	if broken := x.finish(); broken != nil {
		return broken
	}
	if err == nil {
		if err = l.write(kind, reply); !errors.Is(err, errTooLarge) {
			return err
		}
	}
	if errors.Is(err, errUnknownToken) {
		return l.write(frameError, &a6.Failure{Code: a6.CodeUnknownToken}) // APISIX prepares again.
	}
	// An error frame has no room for a message.
	r.Logger.Error("the request is refused", "route", x.route, "error", err)
	switch {
	case errors.Is(err, errBadCall):
		return l.write(frameError, &a6.Failure{Code: a6.CodeBadRequest})
	case kind == frameResponse:
		// After an error frame, APISIX would send the upstream's body unfiltered.
		return l.write(kind, &a6.ResponseAnswer{
			ID: x.id, Status: http.StatusServiceUnavailable, Body: []byte("503 Service Unavailable\n"),
			Headers: []*a6.Entry{{Name: new("content-type"), Value: new("text/plain")}},
		})
	}
	return l.write(frameError, &a6.Failure{Code: a6.CodeUnavailable})
}

func (r *runner) dispatch(ctx context.Context, x *exchange, kind byte, payload []byte) (codec.Message, error) {
	switch kind {
	case framePrepare:
		var call a6.Prepare
		if err := decode(payload, &call); err != nil {
			return nil, err
		}
		return &a6.Prepared{Token: r.prepare(&call)}, nil
	case frameRequest:
		var call a6.Request
		if err := decode(payload, &call); err != nil {
			return nil, err
		}
		steps, err := r.steps(ctx, x, call.Token)
		if err != nil {
			return nil, err
		}
		action, err := filterRequest(ctx, x, steps, &call)
		return &a6.RequestAnswer{ID: call.ID, Action: action}, err
	case frameResponse:
		var call a6.Response
		if err := decode(payload, &call); err != nil {
			return nil, err
		}
		x.id = call.ID
		steps, err := r.steps(ctx, x, call.Token)
		if err != nil {
			return nil, err
		}
		return filterResponse(ctx, x, steps, &call)
	}
	return nil, fmt.Errorf("%w: it has the type %d", errBadCall, kind)
}

func decode(payload []byte, m codec.Message) error {
	if err := codec.Unmarshal(payload, m); err != nil {
		return fmt.Errorf("%w: %w", errBadCall, err)
	}
	return nil
}

// steps returns the filters that a token stands for.
func (r *runner) steps(ctx context.Context, x *exchange, token uint32) ([]*step, error) {
	rt := r.tokens.find(token)
	if rt == nil {
		return nil, errUnknownToken
	}
	x.route = rt.key
	return r.ready(ctx, rt)
}

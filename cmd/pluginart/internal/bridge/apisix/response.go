package apisix

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/filter"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/internal/a6"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// response is the upstream's response on its way through a route's filters.
type response struct {
	filter.HTTPResponse
	x        *exchange
	status   uint16 // the upstream's
	upstream headers
}

// filterResponse runs the steps in order, and returns the response that they leave.
func filterResponse(ctx context.Context, x *exchange, steps []*step, call *a6.Response) (*a6.ResponseAnswer, error) {
	r := &response{x: x, status: call.Status, upstream: headersOf(call.Headers)}
	r.Status, r.Headers = r.status, slices.Clone(r.upstream)
	x.response = new(bodyOf(r.upstream))
	for _, s := range steps {
		m, err := s.method(onResponse)
		if err != nil {
			return nil, err
		}
		edit, err := rpc.CallUnary[filter.Edit](ctx, s.conn, m, &r.HTTPResponse)
		if err != nil {
			return nil, err
		}
		if err := r.edit(edit); err != nil {
			return nil, fmt.Errorf("the edit of plugin %s: %w", s.name, err)
		}
	}

	// The headers always go whole. Given none, APISIX copies the upstream's but for
	// Content-Type, Location and some more, so an empty set is a removal of nothing.
	answer := &a6.ResponseAnswer{ID: call.ID, Status: r.Status, Headers: headers(r.Headers).entries(), Body: x.response.replaced}
	var err error
	if len(answer.Body) == 0 {
		err = r.fill(answer)
	}
	if answer.Headers == nil {
		answer.Headers = []*a6.Entry{{Name: new("content-length")}}
	}
	return answer, err
}

func (r *response) edit(e *filter.Edit) error {
	h := (*headers)(&r.Headers)
	changed, bodyErr := r.x.replace(r.x.response, e.Body)
	if changed {
		h.describeBody(e.Body)
	}
	_, err := h.change(e.RemoveHeaders, e.SetHeaders)
	r.Status = cmp.Or(e.Status, r.Status)
	return errors.Join(err, checkStatus(e.Status), bodyErr)
}

func hasNoBody(status uint16) bool {
	return status == http.StatusNoContent || status == http.StatusNotModified
}

// fill gives a response that has no body a filler byte. With nothing to print, APISIX
// sends the request to the upstream a second time, and passes that response on unfiltered.
func (r *response) fill(answer *a6.ResponseAnswer) error {
	if hasNoBody(r.status) && hasNoBody(r.Status) {
		answer.Body = []byte("\n")
		return nil
	}
	method, err := r.x.variable("request_method")
	if err != nil {
		return err
	}
	add := func(name, value string) {
		answer.Headers = append(answer.Headers, &a6.Entry{Name: &name, Value: &value})
	}
	if text(method) == http.MethodHead {
		if length := r.upstream.get("content-length"); length != "" {
			add("content-length", length)
		}
	} else if empty, err := r.isEmpty(text(method)); !empty {
		return err
	} else if !hasNoBody(r.Status) {
		// Here nginx sends the byte. It lies past the response's end, so nothing may follow it.
		add("content-length", "0")
		add("connection", "close")
	}
	answer.Body = []byte("\n")
	return nil
}

// isEmpty reports whether APISIX will find nothing to print. For a chunked response only
// its whole body tells, and fetching that holds a stream up, so it is done only if it matters.
func (r *response) isEmpty(method string) (bool, error) {
	if hasNoBody(r.status) || !r.x.response.chunked {
		return hasNoBody(r.status), nil
	}
	// A second response would bring back what the filters took away.
	undone := r.Status != r.status || slices.ContainsFunc(r.upstream, func(h *filter.Header) bool { return !slices.Contains(r.Headers, h) })
	harmless := method == http.MethodGet && !undone
	endless := strings.HasPrefix(strings.ToLower(r.upstream.get("content-type")), "text/event-stream")
	if (harmless || endless) && !r.x.hasFetched(r.x.response) {
		return false, nil
	}
	body, err := r.x.current(r.x.response)
	return err == nil && len(body.Data) == 0, err
}

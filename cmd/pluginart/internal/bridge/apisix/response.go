package apisix

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/filter"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/internal/a6"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// filterResponse runs the steps in order, and returns the response that they leave.
func filterResponse(ctx context.Context, x *exchange, steps []*step, call *a6.Response) (*a6.ResponseAnswer, error) {
	res := &filter.HTTPResponse{Status: call.Status, Headers: headersOf(call.Headers)}
	h := (*headers)(&res.Headers)
	x.response = new(bodyOf(*h))
	x.response.expected = x.response.expected || h.get("transfer-encoding") != ""
	x.filtering.Store(true)
	for _, s := range steps {
		m, err := s.method(onResponse)
		if err != nil {
			return nil, err
		}
		edit, err := rpc.CallUnary[filter.Edit](ctx, s.conn, m, res)
		if err != nil {
			return nil, err
		}
		if len(edit.Body) > 0 {
			edit.SetHeaders = append(edit.SetHeaders, &filter.Header{Name: "content-length", Value: strconv.Itoa(len(edit.Body))})
		}
		_, err = h.change(edit.RemoveHeaders, edit.SetHeaders)
		if err = errors.Join(err, checkStatus(edit.Status), x.replace(x.response, edit.Body)); err != nil {
			return nil, fmt.Errorf("the edit of plugin %s: %w", s.name, err)
		}
		res.Status = cmp.Or(edit.Status, res.Status)
	}

	// The headers always go whole. Given none, APISIX copies the upstream's but for
	// Content-Type, Location and some more, so an empty set is a removal of nothing.
	answer := &a6.ResponseAnswer{ID: call.ID, Status: res.Status, Headers: h.entries(), Body: x.response.replaced}
	if answer.Headers == nil {
		answer.Headers = []*a6.Entry{{Name: new("content-length")}}
	}
	if len(answer.Body) > 0 {
		return answer, nil
	}
	// With no body from either side, APISIX sends the request to the upstream a second
	// time, and passes that response on unfiltered. Nginx leaves this body out.
	none, err := hasNoBody(x, call.Status)
	if none {
		answer.Body = []byte("\n")
	}
	return answer, err
}

func hasNoBody(x *exchange, status uint16) (bool, error) {
	if status == http.StatusNoContent || status == http.StatusNotModified {
		return true, nil
	}
	method, err := x.variable("request_method")
	return text(method) == http.MethodHead, err
}

package apisix

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/filter"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/internal/a6"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// methods is in the order of APISIX's numbers.
var methods = strings.Fields("GET HEAD POST PUT DELETE MKCOL COPY MOVE OPTIONS PROPFIND PROPPATCH LOCK UNLOCK PATCH TRACE")

// shownHeaders is how many of a request's headers APISIX sends at most.
const shownHeaders = 100

// request is a request on its way through a route's filters.
type request struct {
	filter.HTTPRequest
	x *exchange

	path string // as it came
	args []*filter.Arg

	changedHeaders  []string
	changedArgs     []string
	responseHeaders headers
}

// filterRequest runs the steps in order, and returns their sum: nil if the request passes as it is.
func filterRequest(ctx context.Context, x *exchange, steps []*step, call *a6.Request) (a6.Action, error) {
	r, err := newRequest(x, call)
	if err != nil {
		return nil, err
	}
	for _, s := range steps {
		m, err := s.method(onRequest)
		if err != nil {
			return nil, err
		}
		verdict, err := rpc.CallUnary[filter.Verdict](ctx, s.conn, m, &r.HTTPRequest)
		if err != nil {
			return nil, err
		}
		var stop *a6.Stop
		if verdict.Stop != nil {
			stop, err = r.stop(verdict.Stop)
		} else if verdict.Rewrite != nil {
			err = r.rewrite(verdict.Rewrite)
		}
		if err != nil {
			return nil, fmt.Errorf("the verdict of plugin %s: %w", s.name, err)
		}
		if stop != nil {
			return stop, nil
		}
	}
	return r.changes(), nil
}

func newRequest(x *exchange, call *a6.Request) (*request, error) {
	if int(call.Method) >= len(methods) {
		return nil, fmt.Errorf("%w: it has the method %d", errBadCall, call.Method)
	}
	r := &request{x: x, HTTPRequest: filter.HTTPRequest{
		Method: methods[call.Method], Path: string(call.Path), Headers: headersOf(call.Headers), MoreHeaders: len(call.Headers) >= shownHeaders,
	}}
	if address, ok := netip.AddrFromSlice(call.Address); ok {
		r.ClientIP = address.Unmap().String()
	}
	for _, e := range call.Args {
		r.Args = append(r.Args, &filter.Arg{Name: string(e.Name), Value: optional(e.Value)})
	}
	x.request = bodyOf(r.Headers)
	r.path, r.args = r.Path, slices.Clone(r.Args)
	if !strings.Contains(r.Path, "%") {
		return r, nil
	}
	// APISIX sends a path that one of its own plugins has set still escaped, and escapes whatever we send.
	uri, err := x.variable("upstream_uri")
	if decoded, bad := url.PathUnescape(r.Path); text(uri) != "" && bad == nil {
		r.Path, r.path = decoded, decoded
	}
	return r, err
}

func (r *request) stop(s *filter.Stop) (*a6.Stop, error) {
	_, err := r.responseHeaders.change(nil, s.Headers)
	return &a6.Stop{Status: s.Status, Headers: r.responseHeaders.entries(), Body: s.Body}, errors.Join(err, checkStatus(s.Status))
}

func (r *request) rewrite(w *filter.Rewrite) error {
	if w.Path != "" {
		if w.Path[0] != '/' {
			return fmt.Errorf("the path %.80q does not begin with a slash", w.Path)
		}
		r.Path = w.Path
	}
	names := w.RemoveArgs
	for _, arg := range w.SetArgs {
		names, arg.Value = append(names, arg.Name), new(text(arg.Value)) // To APISIX, no value means removal.
	}
	r.Args = append(without(r.Args, names, func(arg *filter.Arg) string { return arg.Name }), w.SetArgs...)
	r.changedArgs = append(r.changedArgs, names...)

	names, err := r.responseHeaders.change(nil, w.ResponseHeaders)
	if i := slices.IndexFunc(names, func(name string) bool { return slices.Contains(reserved, name) }); i >= 0 {
		return fmt.Errorf("APISIX does not take %s from response_headers; set it in %s", names[i], onResponse)
	}
	changed, bodyErr := r.x.replace(&r.x.request, w.Body)
	if changed {
		r.changedHeaders = append(r.changedHeaders, (*headers)(&r.Headers).describeBody(w.Body)...)
	}
	return errors.Join(err, r.rewriteHeaders(w), bodyErr)
}

func (r *request) rewriteHeaders(w *filter.Rewrite) error {
	h := (*headers)(&r.Headers)
	names, err := h.change(w.RemoveHeaders, w.SetHeaders)
	for _, name := range names {
		if slices.Contains(framing, name) {
			continue
		}
		if name == "host" && h.get(name) == "" {
			return errors.New("a request needs its host header")
		}
		r.changedHeaders = append(r.changedHeaders, name)
	}
	// Later filters see what APISIX will make of it.
	*h = slices.DeleteFunc(*h, func(header *filter.Header) bool { return header.Value == "" && slices.Contains(names, header.Name) })
	return err
}

func (r *request) changes() a6.Action {
	w := &a6.Rewrite{ResponseHeaders: r.responseHeaders.entries(), Body: r.x.request.replaced}
	for _, name := range distinct(r.changedHeaders) {
		e := &a6.Entry{Name: &name}
		// Each entry overwrites the last, so the values go as one.
		if value := headers(r.Headers).get(name); value != "" {
			e.Value = &value
		}
		w.Headers = append(w.Headers, e)
	}
	for _, name := range distinct(r.changedArgs) {
		values := valuesOf(r.Args, name)
		if slices.EqualFunc(values, valuesOf(r.args, name), sameValue) {
			continue
		}
		if values == nil {
			values = []*string{nil}
		}
		for _, value := range values {
			w.Args = append(w.Args, &a6.Entry{Name: &name, Value: value})
		}
	}
	// APISIX escapes a path anew, which loses a %2F. But without one, new arguments
	// are lost if one of its own plugins has set a path.
	if r.Path != r.path || w.Args != nil {
		w.Path = r.Path
	}
	if w.Path == "" && len(w.Headers)+len(w.Args)+len(w.ResponseHeaders)+len(w.Body) == 0 {
		return nil
	}
	return w
}

func valuesOf(args []*filter.Arg, name string) (values []*string) {
	for _, arg := range args {
		if arg.Name == name {
			values = append(values, arg.Value)
		}
	}
	return values
}

func sameValue(a, b *string) bool { return (a == nil) == (b == nil) && text(a) == text(b) }

func distinct(names []string) []string {
	slices.Sort(names)
	return slices.Compact(names)
}

package repository

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"time"

	"github.com/pluginart/pluginart/internal/manifest"
)

const (
	defaultStall = 30 * time.Second
	maxAttempt   = time.Hour
	maxRedirects = 10

	attempts   = 4
	firstPause = 250 * time.Millisecond
	maxPause   = time.Minute
)

var errRefused = errors.New("access is refused")

// passing is a fault that another attempt may not meet.
type passing struct {
	error
	after time.Duration // as the server asked
}

func (p passing) Unwrap() error { return p.error }

// retry makes attempts until one ends in anything but a passing fault.
func (r *Repository) retry(ctx context.Context, attempt func(context.Context) error) error {
	for n, pause := 1, firstPause; ; n, pause = n+1, 2*pause {
		bounded, cancel := context.WithTimeoutCause(ctx, maxAttempt, fmt.Errorf("the transfer took more than %s", maxAttempt))
		err := plain(attempt(bounded))
		cancel()
		fault, ok := errors.AsType[passing](err)
		switch {
		case !ok || !r.Remote || ctx.Err() != nil:
			return err
		case fault.after > maxPause:
			return fmt.Errorf("%w, and asks to wait %s", err, fault.after.Round(time.Second))
		case n == attempts:
			return fmt.Errorf("%w; tried %d times", err, attempts)
		}
		r.log.WarnContext(ctx, "trying again", "source", r.Address, "error", err, "in", max(pause, fault.after))
		select {
		case <-time.After(max(pause, fault.after)):
		case <-ctx.Done():
			return errors.Join(err, ctx.Err())
		}
	}
}

// Redirects and uploads carry tokens in their queries.
var secretsInURL = regexp.MustCompile(`(://)(?:[^/\s"]*@)?([^?\s"]*)(?:\?[^\s"]*)?`)

type reworded struct {
	error
	text string
}

func (e reworded) Error() string { return e.text }

func (e reworded) Unwrap() error { return e.error }

// plain returns an error whose text is safe to show.
func plain(err error) error {
	if err == nil {
		return nil
	}
	if wrapper, ok := err.(*url.Error); ok { //nolint:errorlint // Only the outermost is dropped.
		err = wrapper.Err
	}
	return reworded{err, secretsInURL.ReplaceAllString(err.Error(), "$1$2")}
}

func newClient(opts Options) *http.Client {
	next := opts.Transport
	if next == nil {
		next = http.DefaultTransport
	}
	return &http.Client{Transport: &guard{next, cmp.Or(opts.Stall, defaultStall)}, CheckRedirect: checkRedirect}
}

func checkRedirect(req *http.Request, via []*http.Request) error {
	first := via[0].URL
	req.Header.Del("Referer") // It could hold the token of an earlier redirect.
	switch {
	case len(via) >= maxRedirects:
		return fmt.Errorf("the server redirects in a loop: gave up after %d redirects, at %s", maxRedirects, shown(req.URL))
	case req.URL.Scheme != "https" && via[len(via)-1].URL.Scheme == "https":
		return fmt.Errorf("the server redirects from HTTPS to %s, which is not secure", shown(req.URL))
	case req.URL.Scheme != first.Scheme || req.URL.Host != first.Host:
		req.Header.Del("Authorization") // Go keeps it for subdomains and other ports.
	}
	return nil
}

func isLoopback(u *url.URL) bool { return manifest.IsLocalAddress(net.JoinHostPort(u.Hostname(), "1")) }

// guard holds every request to our rules, whichever library makes it, and tells passing faults from others.
type guard struct {
	next  http.RoundTripper
	stall time.Duration
}

func (g *guard) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.URL.Scheme != "https" && !isLoopback(req.URL) {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, fmt.Errorf("%s is plain HTTP, which is only for loopback", shown(req.URL))
	}
	ctx, cancel := context.WithCancelCause(req.Context())
	req = req.Clone(ctx)
	w := &watch{ctx: ctx, cancel: cancel, stall: g.stall}
	w.timer = time.AfterFunc(g.stall, func() {
		cancel(passing{error: fmt.Errorf("the transfer stalled: %s was silent for %s", req.URL.Host, g.stall)})
	})
	req.Header.Set("Accept-Encoding", "identity") // Or Go would undo the gzip of an archive that is labelled so.
	if req.Body != nil && req.Body != http.NoBody {
		req.Body = upload{req.Body, w}
	}
	resp, err := g.next.RoundTrip(req)
	if err != nil {
		defer w.stop()
		return nil, w.explain(err)
	}
	resp.Body = download{resp.Body, w}
	if err := passingStatus(resp); err != nil {
		_ = resp.Body.Close()
		return nil, err
	}
	return resp, nil
}

func passingStatus(resp *http.Response) error {
	var fault passing
	switch code := resp.StatusCode; code {
	case http.StatusTooManyRequests:
		fault.error = errors.New("the server limits requests (429)")
	case http.StatusRequestTimeout, http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		fault.error = fmt.Errorf("the server failed (%d %s)", code, http.StatusText(code))
	default:
		return nil
	}
	if seconds, err := strconv.ParseUint(resp.Header.Get("Retry-After"), 10, 32); err == nil {
		fault.after = time.Duration(seconds) * time.Second
	} else if at, err := http.ParseTime(resp.Header.Get("Retry-After")); err == nil {
		fault.after = time.Until(at)
	}
	return fault
}

// watch ends a request in which no bytes move.
type watch struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	timer  *time.Timer
	stall  time.Duration
}

func (w *watch) stop() {
	w.timer.Stop()
	w.cancel(nil)
}

func (w *watch) explain(err error) error {
	op, _ := errors.AsType[*net.OpError](err)
	dns, _ := errors.AsType[*net.DNSError](err)
	timeout, _ := errors.AsType[net.Error](err)
	switch {
	case w.ctx.Err() != nil:
		return context.Cause(w.ctx)
	case dns != nil && dns.IsNotFound, op != nil && op.Op == "remote error": // The latter is TLS refusing us.
		return err
	case op != nil && op.Op == "dial", timeout != nil && timeout.Timeout():
		return passing{error: fmt.Errorf("cannot reach the server: %w", err)}
	case op != nil, errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return cut(err)
	}
	return err
}

func cut(err error) error { return passing{error: fmt.Errorf("the connection was cut: %w", err)} }

type upload struct {
	io.ReadCloser
	*watch
}

func (u upload) Read(p []byte) (int, error) {
	u.timer.Reset(u.stall)
	return u.ReadCloser.Read(p)
}

type download struct {
	io.ReadCloser
	*watch
}

// Read counts only the time that it waits, not what its caller takes.
func (d download) Read(p []byte) (int, error) {
	d.timer.Reset(d.stall)
	n, err := d.ReadCloser.Read(p)
	d.timer.Stop()
	switch {
	case err == nil || err == io.EOF:
		return n, err
	case d.ctx.Err() != nil:
		return n, context.Cause(d.ctx)
	}
	return n, cut(err)
}

func (d download) Close() error {
	defer d.stop()
	return d.ReadCloser.Close()
}

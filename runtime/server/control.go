package server

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"
	"strings"
	"sync"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// maxPins bounds the pins that a parent has not released.
const maxPins = 1 << 16

// control gives a parent in another language the rest of a Go host: the methods
// of the feature "control". They speak JSON, whose unknown keys each side ignores,
// because the parent's runtime and this program are upgraded apart.
type control struct {
	manifest string
	session  *session
	opened   chan struct{} // closed when the first start has ended, well or not
	hasEnded func()
	// bypassed is set if the host began from specs although it has a manifest, which a reload goes back to.
	bypassed bool

	mu   sync.Mutex
	pins map[string]rpc.Conn
}

func newControl(manifest string, s *session) *control {
	c := &control{manifest: manifest, session: s, opened: make(chan struct{}), pins: map[string]rpc.Conn{}}
	c.hasEnded = sync.OnceFunc(func() { close(c.opened) })
	return c
}

// controlRequest holds the arguments of every method.
type controlRequest struct {
	Specs   *[]map[string]any        `json:"specs"`
	Require map[string][]serviceJSON `json:"require"`
	OnStart []string                 `json:"on_start"`
	Events  bool                     `json:"events"`
	Lazy    bool                     `json:"lazy"`
	Service serviceJSON              `json:"service"`
}

func decodeRequest(data []byte) (r controlRequest, err error) {
	if len(data) == 0 {
		return r, nil
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	if err := decoder.Decode(&r); err != nil {
		return r, refusal.Errorf(rpc.InvalidArgument, "decode the request: %v", err)
	}
	return r, nil
}

// opener returns how to open the host that a request to start describes.
func (c *control) opener(request []byte) (opener, []host.Option, error) {
	r, err := decodeRequest(request)
	if err != nil {
		return nil, nil, err
	}
	var opts []host.Option
	for plugin, services := range r.Require {
		for _, service := range services {
			opts = append(opts, host.Require(plugin, service.info()))
		}
	}
	for _, plugin := range r.OnStart {
		opts = append(opts, host.OnStart(plugin, func(ctx context.Context, process rpc.Conn) error {
			pin, err := c.pin(plugin, process)
			if err != nil {
				return err
			}
			defer c.unpin(pin)
			return c.tell(ctx, "$started", map[string]string{"pin": pin})
		}))
	}
	if r.Events {
		opts = append(opts, host.WithEvents(func(e host.Event) {
			_ = c.tell(context.Background(), "$event", eventOf(e)) // The parent logs its listener's failures.
		}))
	}
	if r.Lazy {
		opts = append(opts, host.WithLazyStart())
	}
	if r.Specs == nil {
		return fromManifest(c.manifest), opts, nil
	}
	specs, err := c.parseSpecs(*r.Specs)
	return func(ctx context.Context, opts ...host.Option) (*host.Host, error) {
		c.bypassed = c.manifest != ""
		return host.New(ctx, specs, opts...)
	}, opts, err
}

// tell calls one of the parent's own methods.
func (c *control) tell(ctx context.Context, method string, message any) error {
	request, err := json.Marshal(message)
	if err != nil {
		return err
	}
	parent, err := c.session.connection(ctx)
	if err != nil {
		return err
	}
	return parent.Invoke(ctx, &rpc.Call{
		Method:  &rpc.Method{Service: new(rpc.ServiceInfo), Name: method},
		Request: request,
		Reply:   func([]byte) error { return nil },
	})
}

// awaitStart holds a call back until the start has ended, unless the start may be waiting for that call.
func (c *control) awaitStart(ctx context.Context) error {
	if host.Caller(ctx) != "" {
		return nil
	}
	select {
	case <-c.opened:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// invoke serves a method that belongs to no service.
func (c *control) invoke(ctx context.Context, h *host.Host, call *rpc.Call) error {
	r, err := decodeRequest(call.Request)
	if err != nil {
		return err
	}
	var result any
	if call.Plugin == "" {
		result, err = c.onHost(ctx, h, call.Method.Name, r)
	} else {
		result, err = c.onPlugin(ctx, h.Plugin(call.Plugin), call.Method.Name)
	}
	if err != nil {
		return err
	}
	reply, err := json.Marshal(result)
	if err != nil {
		return err
	}
	return call.Reply(reply)
}

func (c *control) onHost(ctx context.Context, h *host.Host, method string, r controlRequest) (any, error) {
	switch {
	case method == "$plugins":
		return mapped(h.Plugins(), (*host.Plugin).Name), nil
	case method == "$serving":
		plugins, problems := h.Serving(ctx, r.Service.info())
		return map[string]any{"plugins": mapped(plugins, (*host.Plugin).Name), "problems": mapped(problems, errorOf)}, nil
	case method == "$reload" && !c.bypassed:
		return nil, h.Reload(ctx)
	case method == "$reload":
		specs, err := host.ReadManifest(c.manifest)
		if err != nil {
			return nil, err
		}
		return nil, h.Update(ctx, specs)
	case method == "$update" && r.Specs != nil:
		specs, err := c.parseSpecs(*r.Specs)
		if err != nil {
			return nil, err
		}
		return nil, h.Update(ctx, specs)
	}
	return nil, unknownMethod(method)
}

func (c *control) onPlugin(ctx context.Context, p *host.Plugin, method string) (any, error) {
	switch method {
	case "$status":
		return statusOf(p.Status()), nil
	case "$reload":
		return nil, p.Reload(ctx)
	case "$revive":
		return nil, p.Revive(ctx)
	case "$describe":
		services, err := p.Describe(ctx)
		return mapped(services, serviceOf), err
	case "$pin":
		process, err := p.Pin(ctx)
		if err != nil {
			return nil, err
		}
		return c.pin(p.Name(), process)
	case "$unpin":
		c.unpin(p.Name())
		return nil, nil
	}
	return nil, unknownMethod(method)
}

func unknownMethod(method string) error {
	return refusal.Errorf(rpc.Unimplemented, "pluginart serve has no method %s; it may be older than the host's runtime", method)
}

// pin returns a name for one process. It is random, so that it means nothing to a later serve.
func (c *control) pin(plugin string, process rpc.Conn) (string, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.pins) >= maxPins {
		return "", rpc.Errorf(rpc.ResourceExhausted, "%d pins have not been released", maxPins)
	}
	name := plugin + "#" + rand.Text()
	c.pins[name] = process
	return name, nil
}

func (c *control) unpin(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.pins, name)
}

// isPinned reports whether a call is for a service of a pinned process. No plugin's name has a number sign.
func isPinned(call *rpc.Call) bool {
	return call.Method.Service.Name != "" && strings.Contains(call.Plugin, "#")
}

func (c *control) invokePinned(ctx context.Context, call *rpc.Call) error {
	c.mu.Lock()
	process := c.pins[call.Plugin]
	c.mu.Unlock()
	if process == nil {
		return refusal.Errorf(rpc.Unavailable, "the pin has been released, or its process has ended")
	}
	pinned := *call
	pinned.Plugin, _, _ = strings.Cut(call.Plugin, "#")
	return process.Invoke(ctx, &pinned)
}

// namingCaller returns the connection to the parent with the calling plugin's name in each call.
func namingCaller(parent rpc.Conn) rpc.Conn {
	return rpc.ConnFunc(func(ctx context.Context, call *rpc.Call) error {
		named := *call
		named.Plugin = host.Caller(ctx)
		return parent.Invoke(ctx, &named)
	})
}

func wantsControl(hello *wire.Hello) bool {
	return hello.Plugin == "" && slices.Contains(hello.Features, wire.FeatureControl)
}

package rpc

import (
	"context"
	"io"
	"sync"

	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/internal/scope"
)

// Service is a handler ready to be served, by a plugin or by a host. Generated
// constructors make one.
type Service struct {
	info   *ServiceInfo
	invoke ConnFunc
}

// Info names the service and its contract.
func (s *Service) Info() *ServiceInfo { return s.info }

// Invoke runs a call on the service in this process, which makes a Service a [Conn].
func (s *Service) Invoke(ctx context.Context, call *Call) error {
	// With no connection to carry the handler's concerns, they go straight to whoever collects.
	if collected := ctx.Value(scope.CollectKey); collected != ctx.Value(scope.ReplyKey) {
		ctx = context.WithValue(ctx, scope.ReplyKey, collected)
	}
	return s.invoke(ctx, call)
}

// NewService returns a service with one handler for every configuration.
// It is for generated code.
func NewService[H any](info *ServiceInfo, handler H, routes ...Route[H]) *Service {
	return newService(info, routes, &handlers[H]{only: handler})
}

// NewConfigurableService returns a service that builds a handler for each
// configuration, and closes it on release if it is an [io.Closer].
// It is for generated code.
func NewConfigurableService[H, C any, PC message[C]](info *ServiceInfo, build func(context.Context, PC) (H, error), routes ...Route[H]) *Service {
	return newService(info, routes, &handlers[H]{
		built: map[Config]*built[H]{},
		build: func(ctx context.Context, config Config) (handler H, err error) {
			encoded := config.Bytes()
			if config.IsZero() {
				encoded = emptyTable
			}
			value := PC(new(C))
			if err := codec.Unmarshal(encoded, value); err != nil {
				return handler, Errorf(InvalidArgument, "configuration of %s: %w", info.Name, err)
			}
			handler, err = build(ctx, value)
			if CodeOf(err) == Unknown {
				err = Errorf(InvalidArgument, "configuration rejected: %w", err)
			}
			if err == nil && any(handler) == nil {
				err = Errorf(Internal, "the function that builds a handler of %s gave neither one nor an error", info.Name)
			}
			return handler, handlerError(err)
		},
	})
}

// emptyTable is a FlatBuffer whose root table has no fields.
var emptyTable = []byte{8, 0, 0, 0, 4, 0, 4, 0, 4, 0, 0, 0}

func newService[H any](info *ServiceInfo, routes []Route[H], hs *handlers[H]) *Service {
	byName := make(map[string]Route[H], len(routes))
	for _, r := range routes {
		byName[r.method.Name] = r
	}
	missing := func(name string) error { return Errorf(Unimplemented, "%s has no method %s", info.Name, name) }
	return &Service{info, func(ctx context.Context, call *Call) error {
		m := call.Method
		if r, ok := byName[m.Name]; ok {
			if m.ClientStreams != r.method.ClientStreams || m.ServerStreams != r.method.ServerStreams {
				return Errorf(ContractMismatch, "the two sides disagree on whether %s streams", m)
			}
			handler, err := hs.get(ctx, call.Config)
			if err != nil {
				return err
			}
			return r.serve(handler, ctx, call)
		}
		switch m.Name {
		case scope.MethodHas:
			if _, ok := byName[string(call.Request)]; !ok && len(call.Request) > 0 {
				return missing(string(call.Request))
			}
		case scope.MethodConfigure:
			if _, err := hs.get(ctx, call.Config); err != nil {
				return err
			}
		case scope.MethodRelease:
			return hs.release(call.Config)
		default:
			return missing(m.Name)
		}
		return call.Reply(nil)
	}}
}

// handlers holds a service's handlers by configuration.
type handlers[H any] struct {
	only  H
	build func(context.Context, Config) (H, error) // nil if only serves all

	mu    sync.Mutex
	built map[Config]*built[H]
}

type built[H any] struct {
	done    chan struct{}
	handler H
	ok      bool
}

// get builds a handler once, however many calls race. A failure is not kept.
func (hs *handlers[H]) get(ctx context.Context, config Config) (handler H, err error) {
	if hs.build == nil {
		return hs.only, nil
	}
	for {
		hs.mu.Lock()
		b, found := hs.built[config]
		if !found {
			b = &built[H]{done: make(chan struct{})}
			hs.built[config] = b
		}
		ready := b.ok
		hs.mu.Unlock()
		switch {
		case ready:
			return b.handler, nil
		case !found:
			return hs.fill(ctx, config, b)
		}
		select {
		case <-b.done:
		case <-ctx.Done():
			return handler, ctx.Err()
		}
	}
}

func (hs *handlers[H]) fill(ctx context.Context, config Config, b *built[H]) (handler H, err error) {
	ok := false
	defer func() { // Deferred, so that a panic in build also frees those who wait.
		hs.mu.Lock()
		defer hs.mu.Unlock()
		b.handler, b.ok = handler, ok
		if !ok {
			delete(hs.built, config)
		}
		close(b.done)
	}()
	handler, err = hs.build(ctx, config)
	ok = err == nil
	return handler, err
}

func (hs *handlers[H]) release(config Config) error {
	hs.mu.Lock()
	b := hs.built[config]
	ready := b != nil && b.ok
	if ready {
		delete(hs.built, config)
	}
	hs.mu.Unlock()
	if ready {
		if closer, ok := any(b.handler).(io.Closer); ok {
			return closer.Close()
		}
	}
	return nil
}

// Package rpc is what hosts, plugins and generated code share: connections,
// errors, metadata, concerns and interceptors.
//
// Every call, whatever its streaming and direction, is one [Call] handed to
// one [Conn]. Generated clients and services put types on top; most programs
// use only those, [Error] and the context helpers.
package rpc

import (
	"context"
	"iter"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/internal/gift"
	"github.com/pluginart/pluginart/runtime/internal/scope"
)

// SupportsGeneratedCodeV1 is named by generated code, so that a runtime too old
// for it fails to compile. Such constants are added, never removed.
const SupportsGeneratedCodeV1 = true

// Contract is a schema as generated code carries it.
type Contract struct {
	// Hash is "sha256:" and the digest of the canonical descriptor.
	Hash string
	// Descriptor is the schema as JSON, doc comments included.
	Descriptor string
}

// ServiceInfo names a service of a contract.
type ServiceInfo struct {
	_ [0]func() // Not comparable, so that fields of any type can be added.

	// Name is dotted with its namespace, as in "greeter.Greeter".
	Name     string
	Contract *Contract
}

// Method names a method of a service. It must not change once it is in use.
type Method struct {
	_ [0]func() // Not comparable, so that fields of any type can be added.

	Service                      *ServiceInfo
	Name                         string
	ClientStreams, ServerStreams bool
}

// String returns the method's name on the wire, as in "greeter.Greeter/Greet".
func (m *Method) String() string { return m.Service.Name + "/" + m.Name }

// Call is one call in encoded form. Each message in it is borrowed: it is good
// until the function it was handed to returns.
type Call struct {
	Method *Method
	// Plugin is the name of the plugin that is called, where that is known.
	// It is empty in a call to the host.
	Plugin string
	// Config selects the configuration; the zero value is the default one.
	Config Config
	// Request is the request, unless the method's client streams.
	Request []byte
	// Requests yields the requests if it does. It is ranged over at most once,
	// possibly on another goroutine. An error from it ends the call.
	Requests iter.Seq2[[]byte, error]
	// Reply takes the reply, or each one in turn if the method's server
	// streams. Calls to it do not overlap. An error from it ends the call.
	Reply func([]byte) error
}

// Conn carries calls to a plugin or a host. It is safe for concurrent use.
type Conn interface {
	// Invoke runs the call to its end. It may change the fields of call, and
	// does not use call or its Reply after it returns.
	Invoke(ctx context.Context, call *Call) error
}

// ConnFunc makes a Conn of a function.
type ConnFunc func(ctx context.Context, call *Call) error

// Invoke calls f.
func (f ConnFunc) Invoke(ctx context.Context, call *Call) error { return f(ctx, call) }

// Interceptor runs around a call, on the calling or the serving side. It passes
// the call on with next.Invoke, and sees messages by wrapping the call's fields.
type Interceptor func(ctx context.Context, call *Call, next Conn) error

// Intercept returns conn with interceptors around it, the first outermost.
// The runtime's own calls, such as the one behind [Supports], go past them.
func Intercept(conn Conn, interceptors ...Interceptor) Conn {
	if len(interceptors) == 0 {
		return conn
	}
	first, next := interceptors[0], Intercept(conn, interceptors[1:]...)
	return ConnFunc(func(ctx context.Context, call *Call) error {
		if scope.IsBuiltin(call.Method.Name) {
			return conn.Invoke(ctx, call)
		}
		onlyLend(call)
		watched := &onward{next: next}
		return passedOn(first(ctx, call, watched), watched.started.Load())
	})
}

// onlyLend has a call's messages copied when they are decoded. An interceptor may use one again after
// the value has been handed over and changed.
func onlyLend(call *Call) {
	gift.Requests.Claim(call.Request)
	if reply := call.Reply; reply != nil {
		call.Reply = func(item []byte) error {
			gift.Replies.Claim(item)
			return reply(item)
		}
	}
	if requests := call.Requests; requests != nil {
		call.Requests = func(yield func([]byte, error) bool) {
			requests(func(item []byte, err error) bool {
				gift.Requests.Claim(item)
				return yield(item, err)
			})
		}
	}
}

// onward notes whether any attempt that an interceptor makes may have reached the handler.
type onward struct {
	next    Conn
	started atomic.Bool
}

func (o *onward) Invoke(ctx context.Context, call *Call) error {
	refused := false
	defer func() { o.started.CompareAndSwap(false, !refused) }() // Also after a panic, which the interceptor may recover from.
	err := o.next.Invoke(ctx, call)
	refused = notStarted(err) != nil
	return err
}

// Supports reports whether the other side serves m, without running it. Only
// with compatibility = "compatible" can a method of a contract be missing.
// A contract that is refused altogether is an error.
func Supports(ctx context.Context, conn Conn, m *Method) (bool, error) {
	err := invokeBuiltin(ctx, conn, m.Service, scope.MethodHas, []byte(m.Name))
	if CodeOf(err) == Unimplemented {
		return false, nil
	}
	return err == nil, err
}

// Check returns an error unless the other side serves the service under an
// acceptable contract, and takes conn's configuration. Every call makes the
// same check; Check learns the outcome early.
func Check(ctx context.Context, conn Conn, service *ServiceInfo) error {
	return invokeBuiltin(ctx, conn, service, scope.MethodHas, nil)
}

func invokeBuiltin(ctx context.Context, conn Conn, service *ServiceInfo, name string, request []byte) error {
	return conn.Invoke(ctx, &Call{
		Method:  &Method{Service: service, Name: name},
		Request: request,
		Reply:   func([]byte) error { return nil },
	})
}

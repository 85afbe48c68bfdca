package hipcheck

import (
	"context"
	"strings"
	"sync/atomic"

	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// outbound turns the plugin's calls to its host into queries to other Hipcheck
// plugins: mitre.Git/LastCommitDate asks mitre/git for last_commit_date.
type outbound struct {
	dependencies []Dependency
	recent       atomic.Pointer[contract]
}

type contract struct {
	descriptor string
	*schema.Schema
}

// Invoke asks hc, in the session of the query that the plugin is answering.
func (o *outbound) Invoke(ctx context.Context, call *rpc.Call) error {
	if !call.Config.IsZero() {
		return rpc.Errorf(rpc.Unimplemented, "a Hipcheck plugin takes its configuration from the policy file, not from its caller")
	}
	if strings.HasPrefix(call.Method.Name, "$") {
		return call.Reply(nil) // rpc.Check and rpc.Supports: hc has no way to tell but to ask.
	}
	s, ok := ctx.Value(sessionKey{}).(*session)
	if !ok {
		return rpc.Errorf(rpc.FailedPrecondition, "hc takes queries only while it waits for an answer; make the call with the context of a query's handler")
	}
	sc, service, m, err := o.resolve(call.Method)
	if err != nil {
		return err
	}
	to, err := o.addressOf(service, m)
	if err != nil {
		return err
	}
	key, err := keyOf(keyShape(sc, m), call)
	if err != nil {
		return err
	}
	output, err := s.ask(ctx, to, key)
	if err != nil {
		return err
	}
	replies, err := outputShape(sc, m).encode(output)
	if err != nil {
		return rpc.Errorf(rpc.DataLoss, "the output of %s does not fit %s: %w", to, m.Response.Name, err)
	}
	for _, reply := range replies {
		if err := call.Reply(reply); err != nil {
			return err
		}
	}
	return nil
}

// resolve finds a method in the contract that the caller was built from.
func (o *outbound) resolve(method *rpc.Method) (*schema.Schema, *schema.Service, *schema.Method, error) {
	c, descriptor := o.recent.Load(), method.Service.Contract.Descriptor
	if c == nil || c.descriptor != descriptor {
		s, err := schema.ParseDescriptor([]byte(descriptor))
		if err != nil {
			return nil, nil, nil, rpc.Errorf(rpc.ContractMismatch, "the contract of %s: %w", method, err)
		}
		c = &contract{descriptor, s}
		o.recent.Store(c)
	}
	if service := c.Service(method.Service.Name); service != nil {
		if m := service.Method(method.Name); m != nil && m.ClientStreams == method.ClientStreams && m.ServerStreams == method.ServerStreams {
			return c.Schema, service, m, nil
		}
	}
	return nil, nil, nil, rpc.Errorf(rpc.ContractMismatch, "%s is not in the contract that it names", method)
}

func (o *outbound) addressOf(service *schema.Service, m *schema.Method) (address, error) {
	to := address{publisher: publisherOf(service), plugin: naming.Snake(service.ShortName())}
	if to.publisher == "" {
		return to, rpc.Errorf(rpc.FailedPrecondition, "put the service %s in a namespace, which names its Hipcheck publisher", service.Name)
	}
	for _, d := range o.dependencies {
		if sameName(d.Publisher, to.publisher) && sameName(d.Name, to.plugin) {
			to.publisher, to.plugin = d.Publisher, d.Name
		}
	}
	if !m.Default {
		to.query = naming.Snake(m.Name)
	}
	return to, nil
}

// publisherOf returns the last part of a service's namespace.
func publisherOf(service *schema.Service) string {
	namespace := service.Namespace()
	return naming.Snake(namespace[strings.LastIndexByte(namespace, '.')+1:])
}

var punctuation = strings.NewReplacer("-", "", "_", "", ".", "")

// sameName overlooks what a name in a schema cannot spell.
func sameName(a, b string) bool {
	return strings.EqualFold(punctuation.Replace(a), punctuation.Replace(b))
}

func keyOf(s shape, call *rpc.Call) (string, error) {
	key := collector{shape: s}
	requests := call.Requests
	if !s.stream {
		requests = func(yield func([]byte, error) bool) { yield(call.Request, nil) }
	}
	for request, err := range requests {
		if err != nil {
			return "", err
		}
		if err := key.add(request); err != nil {
			return "", rpc.Errorf(rpc.InvalidArgument, "the request: %w", err)
		}
	}
	return key.text(), nil
}

package idl

import (
	"cmp"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

// impliedServiceName is fixed, since the contract must not depend on a file's name.
const impliedServiceName = "Plugin"

// impliedServices applies the union convention: XRequest in RequestPayload and
// XResponse in ResponsePayload make method X.
func (r *resolver) impliedServices() {
	responses := map[string]*enumDecl{}
	var requests []*enumDecl
	var last *enumDecl
	for _, u := range r.unions {
		switch u.name.text {
		case "RequestPayload":
			requests = append(requests, u)
		case "ResponsePayload":
			responses[u.namespace], last = u, u
		}
	}
	for _, request := range requests {
		if len(requests) == 1 && len(responses) == 1 {
			r.impliedService(request, last)
		} else if response := responses[request.namespace]; response != nil {
			r.impliedService(request, response)
		}
	}
}

func (r *resolver) impliedService(requests, responses *enumDecl) {
	answers := map[string]*typeExpr{}
	for _, v := range responses.values {
		if name, ok := r.methodName(v, "Response"); ok {
			answers[name] = v.typ
		}
	}
	service := &serviceDecl{header: requests.header}
	service.name.text = impliedServiceName
	for _, v := range requests.values {
		name, ok := r.methodName(v, "Request")
		if !ok {
			continue
		}
		if answers[name] == nil {
			r.warnf(v.name.place, "%s is not a method: ResponsePayload has no table %sResponse", v.name.text, name)
			continue
		}
		m := &methodDecl{header: v.header, request: v.typ, response: answers[name]}
		m.name.text, m.doc = name, cmp.Or(v.doc, r.typeOf(v.typ).Table.Doc)
		service.methods = append(service.methods, m)
	}
	if len(service.methods) > 0 {
		r.buildService(service)
	}
}

func (r *resolver) methodName(v *valueDecl, suffix string) (string, bool) {
	name, ok := strings.CutSuffix(shortName(v.name.text), suffix)
	return name, ok && name != "" && r.typeOf(v.typ).Kind == schema.KindTable
}

package golang

import (
	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/schema"
)

type service struct {
	Name, SchemaName, Doc string
	Host                  bool
	Config                string // or empty
	Methods               []*method
}

type method struct {
	Name, SchemaName, Doc        string
	Var                          string // the *rpc.Method
	Request, Response            string
	ClientStreams, ServerStreams bool
	Deprecated                   bool
}

func (b *builder) service(s *schema.Service) *service {
	out := &service{Name: b.services[&s.Decl], SchemaName: s.Name, Doc: docOf(&s.Decl), Host: s.Host}
	if s.Config != nil {
		out.Config = b.types[&s.Config.Decl]
	}
	scope := naming.NewScope(vettedMethods...)
	for _, m := range s.Methods {
		name := scope.Take(exported(m.Name))
		out.Methods = append(out.Methods, &method{
			Name: name, SchemaName: m.Name, Doc: docOf(&m.Decl),
			Var:     b.scope.Take(out.Name + name + "Method"),
			Request: b.types[&m.Request.Decl], Response: b.types[&m.Response.Decl],
			ClientStreams: m.ClientStreams, ServerStreams: m.ServerStreams, Deprecated: m.Deprecated,
		})
	}
	return out
}

// Kind is how the names of package rpc's helpers for this method end.
func (m *method) Kind() string {
	switch {
	case m.ClientStreams && m.ServerStreams:
		return "BidiStream"
	case m.ClientStreams:
		return "ClientStream"
	case m.ServerStreams:
		return "ServerStream"
	default:
		return "Unary"
	}
}

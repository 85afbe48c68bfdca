package compat

import (
	"slices"

	"github.com/pluginart/pluginart/internal/schema"
)

// byName calls visit for each name in either list, with nil for the side that lacks it.
func byName[T any](before, after []*T, name func(*T) string, visit func(a, b *T)) {
	left := make(map[string]*T, len(before))
	for _, a := range before {
		left[name(a)] = a
	}
	for _, b := range after {
		visit(left[name(b)], b)
		delete(left, name(b))
	}
	for _, a := range before {
		if left[name(a)] != nil {
			visit(a, nil)
		}
	}
}

func (c *comparison) services(before, after *schema.Schema) {
	byName(before.Services, after.Services, func(s *schema.Service) string { return s.Name }, func(a, b *schema.Service) {
		switch {
		case b == nil:
			c.report(serviceRemoved, at(&a.Decl), "service %s was removed", a.Name)
		case a == nil:
			c.report(serviceAdded, at(&b.Decl), "service %s was added", b.Name)
		default:
			c.service(a, b, methodRemoved)
		}
	})
}

// service reports a method that only before has under the rule gone.
func (c *comparison) service(before, after *schema.Service, gone *Rule) {
	p := at(&after.Decl)
	c.flag(sideChanged, sideChanged, p, "service", "served by the host", before.Host, after.Host)
	switch a, b := before.Config, after.Config; {
	case a != nil && b != nil:
		c.use(configChanged, p, "the config of service", tableType(a), tableType(b))
	case a != nil:
		c.report(configChanged, p, "service %s no longer takes a config", p.name)
	case b != nil && slices.ContainsFunc(b.Fields, required):
		c.report(configChanged, p, "service %s now takes the config %s, which has a required field", p.name, b.Name)
	case b != nil:
		c.report(attributeAdded, p, "service %s now takes the config %s", p.name, b.Name)
	}
	byName(before.Methods, after.Methods, func(m *schema.Method) string { return m.Name }, func(a, b *schema.Method) {
		switch {
		case b == nil && gone == methodMissing:
			c.report(gone, goneFrom(&after.Decl, &a.Decl), "method %s.%s is missing, so calls to it fail", p.name, a.Name)
		case b == nil:
			c.report(gone, goneFrom(&after.Decl, &a.Decl), "method %s.%s was removed", p.name, a.Name)
		case a == nil:
			c.report(methodAdded, within(&after.Decl, &b.Decl), "method %s.%s was added", p.name, b.Name)
		default:
			c.method(within(&after.Decl, &b.Decl), a, b)
		}
	})
}

func (c *comparison) method(p place, before, after *schema.Method) {
	c.use(methodRetyped, p, "the request of method", tableType(before.Request), tableType(after.Request))
	c.use(methodRetyped, p, "the response of method", tableType(before.Response), tableType(after.Response))
	if a, b := before.Streaming(), after.Streaming(); a != b {
		c.report(streamingChanged, p, "the streaming of method %s changed from %q to %q", p.name, a, b)
	}
	c.flag(attributeAdded, promiseDropped, p, "method", "idempotent", before.Idempotent, after.Idempotent)
	c.flag(attributeAdded, promiseDropped, p, "method", "cached", before.Cached, after.Cached)
	c.flag(attributeAdded, defaultDropped, p, "method", "the default", before.Default, after.Default)
}

func (c *comparison) root(before, after *schema.Schema) {
	p := place{name: "root_type"}
	switch a, b := before.Root, after.Root; {
	case a != nil && b != nil:
		p.pos = b.Pos
		c.use(rootChanged, p, "the", tableType(a), tableType(b))
	case a != nil:
		p.pos = a.Pos
		c.report(rootRemoved, p, "%s is no longer the root_type", a.Name)
	case b != nil:
		p.pos = b.Pos
		c.report(attributeAdded, p, "%s is now the root_type", b.Name)
	}
	if a, b := before.FileIdentifier, after.FileIdentifier; a != b {
		c.report(identifierChanged, place{"file_identifier", p.pos}, "the file_identifier changed from %q to %q", a, b)
	}
}

package idl

import (
	"maps"
	"regexp"
	"strings"

	"github.com/pluginart/pluginart/internal/schema"
)

func (r *resolver) buildService(d *serviceDecl) {
	s := &schema.Service{Decl: r.decl(&d.header, d.fullName()), Host: r.flag(d.attrs, "host")}
	r.unique(r.services, "service", s.Name, d.name.place)
	if a := d.attrs.find("config"); a != nil {
		if s.Config = r.config(d.namespace, a); s.Config != nil && s.Host {
			r.errorf(a.name.place, "a host service cannot have a config: only plugins are configured by the manifest")
		}
	}
	if len(d.methods) == 0 && !d.broken {
		r.errorf(d.name.place, "service %s needs at least one method", d.name.text)
	}
	names, byDefault := map[string]place{}, ""
	for _, decl := range d.methods {
		m := r.method(decl)
		r.unique(names, "method", m.Name, decl.name.place)
		if m.Default && byDefault != "" {
			r.errorf(decl.attrs.find("default").name.place, "a service has one default method, and %s already is", byDefault)
		} else if m.Default {
			byDefault = m.Name
		}
		s.Methods = append(s.Methods, m)
	}
	r.out.Services = append(r.out.Services, s)
}

var typeNameShape = regexp.MustCompile(`^[A-Za-z_]\w*(\.[A-Za-z_]\w*)*$`)

// config returns the table that a names. Unlike flatc's names, it may be declared anywhere.
func (r *resolver) config(namespace string, a *attribute) *schema.Table {
	name := a.text()
	if !typeNameShape.MatchString(name) {
		r.warnf(a.at(), `config is ignored: pluginart's attribute of that name takes a table, as in config: "Config"`)
		return nil
	}
	if s := lookup(namespace, name, r.objects, r.enums); s != nil {
		return r.table(&typeExpr{start: a.at(), name: *a.value, symbol: s}, "config")
	}
	if !r.incomplete {
		r.errorf(a.at(), "config names an unknown table %q%s", name, r.typeHint(namespace, name))
	}
	return nil
}

// streamings has flatc's four words, and the synonyms that FlatSharp schemas use.
var streamings = map[string]struct{ client, server bool }{
	"none": {}, "client": {client: true}, "server": {server: true}, "bidi": {true, true},
	"unary": {}, "duplex": {true, true}, "bidirectional": {true, true},
}

func (r *resolver) method(d *methodDecl) *schema.Method {
	m := &schema.Method{
		Decl:       r.decl(&d.header, d.name.text),
		Request:    r.table(d.request, "a request"),
		Response:   r.table(d.response, "a response"),
		Default:    r.flag(d.attrs, "default"),
		Cached:     r.flag(d.attrs, "cached"),
		Idempotent: r.flag(d.attrs, "idempotent"),
		Deprecated: d.attrs.find("deprecated") != nil,
	}
	if a := d.attrs.find("streaming"); a != nil {
		streams, ok := streamings[strings.ToLower(a.text())]
		if !ok {
			r.errorf(a.at(), `streaming must be "none", "client", "server" or "bidi"%s`, r.hint(a.text(), maps.Keys(streamings)))
		}
		m.ClientStreams, m.ServerStreams = streams.client, streams.server
	}
	if m.Cached && (m.ClientStreams || m.ServerStreams) {
		r.errorf(d.attrs.find("cached").name.place, "a streaming method cannot be cached")
	}
	return m
}

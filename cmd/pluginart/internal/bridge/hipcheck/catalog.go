package hipcheck

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// policyMethod is the name of the method that gives the default policy. It is not a query.
const policyMethod = "DefaultPolicy"

// query is a method as hc sees it.
type query struct {
	describe.Method
	wire        *rpc.Method
	key, output shape
}

// catalog is a plugin's methods under their Hipcheck names.
type catalog struct {
	*describe.Plugin
	queries map[string]*query // the default one is also under ""
	policy  *query            // or nil
}

func newCatalog(p *describe.Plugin) (*catalog, error) {
	c := &catalog{Plugin: p, queries: map[string]*query{}}
	var all, defaults []*query
	uses := map[string]int{}
	for _, s := range p.Services {
		for _, m := range s.Methods {
			q := &query{
				Method: describe.Method{Method: m, Service: s},
				wire:   &rpc.Method{Service: s.Info, Name: m.Name, ClientStreams: m.ClientStreams, ServerStreams: m.ServerStreams},
				key:    keyShape(s.Schema, m), output: outputShape(s.Schema, m),
			}
			if m.Name == policyMethod {
				if err := c.setPolicy(q); err != nil {
					return nil, err
				}
				continue
			}
			all = append(all, q)
			uses[naming.Snake(m.Name)]++
			if m.Default {
				defaults = append(defaults, q)
			}
		}
	}
	for _, q := range all {
		name := naming.Snake(q.Name)
		if uses[name] > 1 {
			name = naming.Snake(q.Service.ShortName()) + "_" + name
		}
		if other := c.queries[name]; other != nil {
			return nil, fmt.Errorf("%s and %s would both be the query %q; rename one", other.wire, q.wire, name)
		}
		c.queries[name] = q
	}
	switch {
	case len(defaults) > 1:
		return nil, fmt.Errorf("%s and %s are both (default), and Hipcheck has one default query", defaults[0].wire, defaults[1].wire)
	case len(defaults) == 1:
		c.queries[""] = defaults[0]
	case len(all) == 1:
		c.queries[""] = all[0]
	}
	return c, nil
}

func (c *catalog) setPolicy(q *query) error {
	if c.policy != nil {
		return fmt.Errorf("%s and %s both give a default policy; keep one", c.policy.wire, q.wire)
	}
	if f := q.output.bare(); f == nil || f.Type.Kind != schema.KindString || q.key.stream || q.output.stream {
		return fmt.Errorf("%s must not stream, and must return a table whose only field is value: string", q.wire)
	}
	c.policy = q
	return nil
}

func (c *catalog) names() []string { return slices.Sorted(maps.Keys(c.queries)) }

func (c *catalog) find(name string) (*query, error) {
	if q := c.queries[name]; q != nil {
		return q, nil
	}
	if name == "" {
		return nil, fmt.Errorf("plugin %s has no default query; mark one method (default)", c.Name)
	}
	return nil, fmt.Errorf("plugin %s has no query %.80q; it has %q", c.Name, name, c.names())
}

// explanation makes a phrase of the first paragraph of the default method's doc comment.
func (c *catalog) explanation() string {
	q := c.queries[""]
	if q == nil {
		return ""
	}
	paragraph, _, _ := strings.Cut(q.Doc, "\n\n")
	return strings.TrimSuffix(strings.Join(strings.Fields(paragraph), " "), ".")
}

// run calls the method with a JSON key, and returns its JSON output.
func (q *query) run(ctx context.Context, conn rpc.Conn, key string) (string, error) {
	requests, err := q.key.encode(key)
	if err != nil {
		return "", fmt.Errorf("the key does not fit %s: %w", q.Request.Name, err)
	}
	output := collector{shape: q.output}
	call := &rpc.Call{Method: q.wire, Reply: func(reply []byte) error {
		if err := output.add(reply); err != nil {
			return rpc.Errorf(rpc.DataLoss, "the reply: %w", err)
		}
		return nil
	}}
	if q.ClientStreams {
		call.Requests = func(yield func([]byte, error) bool) {
			for _, request := range requests {
				if !yield(request, nil) {
					return
				}
			}
		}
	} else {
		call.Request = requests[0]
	}
	if err := conn.Invoke(ctx, call); err != nil {
		return "", err
	}
	return output.text(), nil
}

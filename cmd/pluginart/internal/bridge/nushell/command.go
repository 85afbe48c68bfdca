package nushell

import (
	"slices"
	"strings"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// command is a method as Nushell sees it.
type command struct {
	describe.Method
	name  string
	wire  *rpc.Method
	flags []flag
	first *schema.Field // takes piped values that are not records; nil if there is none

	positional []flag // the leading flags, which may be given without their names
	raw        string // the switch that makes a byte stream of the replies, if they have bytes
	bytes      string // the field that it takes
}

// flag is one key of a request. A union has two: its tag and its value.
type flag struct {
	long, key string
	field     *schema.Field
}

func kebab(name string) string { return strings.ReplaceAll(naming.Snake(name), "_", "-") }

// commandsOf names each method after the plugin, and after its service too if
// another service has a method of that name.
func commandsOf(p *describe.Plugin) (commands []*command) {
	uses := map[string]int{}
	for _, s := range p.Services {
		for _, m := range s.Methods {
			uses[kebab(m.Name)]++
		}
	}
	names := naming.NewScope()
	for _, s := range p.Services {
		for _, m := range s.Methods {
			name := kebab(m.Name)
			if uses[name] > 1 {
				name = kebab(s.ShortName()) + " " + name
			}
			commands = append(commands, newCommand(names.Take(p.Name+" "+name), describe.Method{Method: m, Service: s}))
		}
	}
	return commands
}

func newCommand(name string, m describe.Method) *command {
	c := &command{Method: m, name: name}
	c.wire = &rpc.Method{Service: m.Service.Info, Name: m.Name, ClientStreams: m.ClientStreams, ServerStreams: m.ServerStreams}
	longs := naming.NewScope("help")
	for _, f := range m.Request.Fields {
		if f.Deprecated {
			continue
		}
		if len(c.flags) == 0 && f.Type.UnionOf() == nil {
			c.first = f
		}
		if f.Type.UnionOf() != nil {
			c.flags = append(c.flags, flag{longs.Take(kebab(f.Name) + "-type"), f.TagName(), f})
		}
		c.flags = append(c.flags, flag{longs.Take(kebab(f.Name)), f.Name, f})
	}
	c.positional = positionalOf(c.flags)
	if fields := slices.DeleteFunc(slices.Clone(m.Response.Fields), func(f *schema.Field) bool {
		return f.Deprecated || !f.Type.IsBytes() || f.NestedRoot != nil
	}); len(fields) == 1 {
		c.raw, c.bytes = longs.Take("raw"), fields[0].Name
	}
	return c
}

// positionalOf returns the flags before the first switch or union. A list takes all that follows it.
func positionalOf(flags []flag) []flag {
	for i, f := range flags {
		switch {
		case f.shape() == nil || f.field.Type.UnionOf() != nil:
			return flags[:i]
		case f.isList():
			return flags[:i+1]
		}
	}
	return flags
}

func (f flag) isList() bool {
	return f.field.Type.Elem != nil && !f.field.Type.IsBytes() && f.field.As != schema.AsMap
}

// receiver returns the field that takes a piped value which is no record, or nil.
func (c *command) receiver(v any) *schema.Field {
	if given, ok := v.(custom); ok {
		for _, f := range c.flags {
			if t := f.field.Type.Table; t != nil && t.Name == given.table {
				return f.field
			}
		}
	}
	return c.first
}

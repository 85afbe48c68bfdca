package nushell

import (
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
	return c
}

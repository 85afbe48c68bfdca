package typescript

import (
	"slices"

	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/schema"
)

// Service holds the TypeScript names of a service.
type Service struct {
	*schema.Service
	// Stem is the middle of names such as XClient and newXService.
	Stem string
	// ConfigType is empty unless the service has a config table.
	ConfigType string
	Calls      []Method
}

// Method holds the TypeScript names of a method.
type Method struct {
	*schema.Method
	// Func is the method's name in clients and handlers, and Constant that of its description.
	Func, Constant string
	// In and Out are the request and the response as they are read, and the Inits as they are written.
	In, InInit, Out, OutInit string
}

// Argument returns the name of the method's first parameter.
func (m Method) Argument() string {
	if m.ClientStreams {
		return "requests"
	}
	return "request"
}

// reservedMethods has then, which await would call, and new, which in an interface declares a constructor.
var reservedMethods = slices.Concat(inherited, []string{"then", "new"})

func (m *module) addServices(s *schema.Schema) {
	stems := m.scope.Services(s, naming.Pascal,
		"*Client", "*Handler", "Unimplemented*Handler", "*Info", "new*Service", "newConfigurable*Service")
	for _, service := range s.Services {
		out := Service{Service: service, Stem: stems[&service.Decl]}
		if service.Config != nil {
			out.ConfigType = m.names[&service.Config.Decl]
		}
		for i, name := range naming.Members(schema.Names(service.Methods), naming.Camel, reservedMethods...) {
			method := service.Methods[i]
			in, result := &method.Request.Decl, &method.Response.Decl
			out.Calls = append(out.Calls, Method{
				Method: method, Func: name, Constant: m.scope.Take(out.Stem + naming.Title(name) + "Method"),
				In: m.names[in], InInit: m.inits[in], Out: m.names[result], OutInit: m.inits[result],
			})
		}
		m.Services = append(m.Services, out)
	}
}

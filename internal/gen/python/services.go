package python

import (
	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/schema"
)

// Service holds the Python names of a service.
type Service struct {
	*schema.Service
	// Stem starts the names of the Client, AsyncClient and Handler classes.
	Stem string
	// Info is the ServiceInfo constant, and New the function that makes a Service.
	Info, New string
	// NewConfigurable and ConfigClass are empty unless the service has a config table.
	NewConfigurable, ConfigClass string
	Calls                        []Method
}

// Method holds the Python names of a method.
type Method struct {
	*schema.Method
	// Func is the method's name in clients and handlers, and Constant that of its Method value.
	Func, Constant string
	// In and Out are the classes of the request and the response.
	In, Out string
}

func (m *module) addServices(s *schema.Schema) {
	stems := m.scope.Services(s, naming.Pascal, "*Client", "*AsyncClient", "*Handler")
	for _, service := range s.Services {
		stem := stems[&service.Decl]
		lower, upper := naming.Snake(stem), naming.UpperSnake(stem)
		out := Service{Service: service, Stem: stem, Info: m.scope.Take(upper + "_INFO"), New: m.scope.Take("new_" + lower + "_service")}
		if service.Config != nil {
			out.NewConfigurable = m.scope.Take("new_configurable_" + lower + "_service")
			out.ConfigClass = m.names[&service.Config.Decl]
		}
		for i, name := range naming.Members(schema.Names(service.Methods), naming.Snake, keywords...) {
			method := service.Methods[i]
			if method.Deprecated {
				m.Version = 2
			}
			out.Calls = append(out.Calls, Method{
				Method: method, Func: name, Constant: m.scope.Take(upper + "_" + naming.UpperSnake(name) + "_METHOD"),
				In: m.names[&method.Request.Decl], Out: m.names[&method.Response.Decl],
			})
		}
		m.Services = append(m.Services, out)
	}
}

package rpc

import (
	"context"
	"fmt"

	"github.com/pluginart/pluginart/runtime/internal/scope"
)

// Only returns the service with just these methods. Any other is missing, to
// calls and to [Supports], even if the handler has it.
//
// Go cannot tell a handler's own method from one that its embedded Unimplemented
// handler lends it. So without Only, a plugin that is merely built again with a
// newer schema claims to support the methods that the schema has gained.
//
// Only panics if a method belongs to another service.
func (s *Service) Only(methods ...*Method) *Service {
	served := map[string]bool{}
	for _, m := range methods {
		if m.Service.Name != s.info.Name {
			panic(fmt.Sprintf("rpc: Only: %s is not a method of %s", m, s.info.Name))
		}
		served[m.Name] = true
	}
	only := *s
	only.invoke = func(ctx context.Context, call *Call) error {
		name := call.Method.Name
		if name == scope.MethodHas && len(call.Request) > 0 {
			name = string(call.Request)
		} else if scope.IsBuiltin(name) {
			return s.invoke(ctx, call)
		}
		if !served[name] {
			return Errorf(Unimplemented, "%s/%s is not implemented: it is not among the methods given to Only", s.info.Name, name)
		}
		return s.invoke(ctx, call)
	}
	return &only
}

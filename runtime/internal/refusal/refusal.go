// Package refusal makes the errors of calls that reached no handler.
package refusal

import "github.com/pluginart/pluginart/runtime/rpc"

// Errorf is [rpc.Errorf] for a call that is safe to repeat.
func Errorf(code rpc.Code, format string, args ...any) *rpc.Error {
	err := rpc.Errorf(code, format, args...)
	err.NotStarted = true
	return err
}

// Is reports whether err refuses the call that returned it. A generated client
// names the method in its errors, so one that has a method is another call's.
func Is(err error) bool {
	e, ok := err.(*rpc.Error) //nolint:errorlint // A wrapped one has been passed on.
	return ok && e != nil && e.NotStarted && !e.FromHandler && e.Method == ""
}

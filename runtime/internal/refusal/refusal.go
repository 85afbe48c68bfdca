// Package refusal makes the errors of calls that reached no handler.
package refusal

import "github.com/pluginart/pluginart/runtime/rpc"

// Errorf is [rpc.Errorf] for a call that is safe to repeat.
func Errorf(code rpc.Code, format string, args ...any) *rpc.Error {
	err := rpc.Errorf(code, format, args...)
	err.NotStarted = true
	return err
}

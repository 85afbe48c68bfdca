// Package rescue runs users' code where no caller of theirs can recover from it.
package rescue

import (
	"fmt"
	"log/slog"
	"runtime/debug"
	"strings"

	"github.com/pluginart/pluginart/runtime/rpc"
)

// Run calls f and gives done its error, also if f panics or ends its goroutine.
// With a log, the panic and its stack go there and stay out of the error, which
// another process may see. With none, they are the error's text.
func Run(log *slog.Logger, what string, f func() error, done func(error)) {
	var err error
	returned := false
	defer func() {
		if !returned {
			err = Report(log, what, recover())
		}
		done(err)
	}()
	if e := rpc.AsError(f()); e != nil { // The error's methods are the user's code too, and panic for a nil pointer.
		err = e
	}
	returned = true
}

// Report is what [Run] does with a panic. Call it in the deferred function that recovered value.
func Report(log *slog.Logger, what string, value any) error {
	event, detail, function := what+" called runtime.Goexit", "", "\nruntime.Goexit("
	if value != nil {
		event, detail, function = what+" panicked", fmt.Sprint(": ", value), "\npanic("
	}
	stack := stackBelow(function)
	if log == nil {
		return &rpc.Error{Code: rpc.Internal, Message: event + detail + "\n\n" + stack, FromHandler: true}
	}
	log.Error(event+detail, "stack", stack)
	return &rpc.Error{Code: rpc.Internal, Message: event + "; the host's log has the details", FromHandler: true}
}

// stackBelow returns this goroutine's stack from the caller of a function, so that the user's line comes first.
func stackBelow(function string) string {
	stack := string(debug.Stack())
	_, below, _ := strings.Cut(stack, function)
	if lines := strings.SplitN(below, "\n", 3); len(lines) == 3 {
		heading, _, _ := strings.Cut(stack, "\n")
		return heading + "\n" + lines[2]
	}
	return stack
}

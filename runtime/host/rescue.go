package host

import (
	"context"
	"errors"
	"fmt"

	"github.com/pluginart/pluginart/runtime/internal/rescue"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// apart runs the user's code on a goroutine of its own. A panic is logged with its
// stack, and the error, which a plugin may see, has none.
func (h *Host) apart(what string, f func() error) <-chan error {
	done := make(chan error, 1)
	go func() {
		err := errors.New("it ended its goroutine")
		defer func() {
			if value := recover(); value != nil {
				_ = rescue.Report(h.logger, what, value)
				err = fmt.Errorf("panic: %v", value)
			}
			done <- err
		}()
		err = f()
		_ = rpc.AsError(err) // Its methods may panic too, as those of a nil pointer do.
	}()
	return done
}

// intercept puts the client interceptors around next. A panic of theirs fails the
// call; one in the caller's loop over a stream is the caller's own.
func (h *Host) intercept(next rpc.ConnFunc) rpc.ConnFunc {
	if len(h.clientInterceptors) == 0 {
		return next
	}
	conn := rpc.Intercept(next, h.clientInterceptors...)
	return func(ctx context.Context, call *rpc.Call) (err error) {
		var inLoop *bool
		if reply := call.Reply; call.Method.ServerStreams {
			flag := new(bool)
			inLoop, call.Reply = flag, func(item []byte) error {
				*flag = true
				err := reply(item)
				*flag = false
				return err
			}
		}
		defer func() {
			if inLoop == nil || !*inLoop {
				if value := recover(); value != nil {
					err = rescue.Report(h.logger, "a client interceptor", value)
				}
			}
		}()
		return conn.Invoke(ctx, call)
	}
}

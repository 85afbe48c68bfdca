package conn

import (
	"fmt"
	"runtime/debug"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// A handler runs on the reader's goroutine if its method has lately been quick.
const (
	// quickAlone applies when the caller has no other call that could be held up.
	quickAlone = 200 * time.Microsecond
	// quickShared is about what a goroutine of its own would cost.
	quickShared = 5 * time.Microsecond
	// unknownCost keeps a method's first few calls off the reader's goroutine.
	unknownCost = 2 * quickAlone
	// maxCost lets trust come back within some tens of quick runs.
	maxCost = 10 * quickAlone
)

var epoch = time.Now()

func (in *incoming) quick() bool {
	cost := in.route.cost
	return !in.streamsIn && !in.streamsOut && (cost < quickShared || in.alone && cost < quickAlone)
}

var errGoexit = &rpc.Error{Code: rpc.Internal, Message: "runtime.Goexit was called", FromHandler: true}

// guard is deferred around user code, which starts with *err set to errGoexit.
// It turns a panic or an exit into an error with the stack, then calls finish.
func guard(err *error, what string, finish func()) {
	switch p := recover(); {
	case p != nil:
		*err = &rpc.Error{Code: rpc.Internal, Message: fmt.Sprintf("%s panicked: %v\n\n%s", what, p, stackBelow("\npanic(")), FromHandler: true}
	case *err == error(errGoexit): //nolint:errorlint // The marker itself, never wrapped.
		*err = &rpc.Error{Code: rpc.Internal, Message: fmt.Sprintf("%s called runtime.Goexit\n\n%s", what, stackBelow("\nruntime.Goexit(")), FromHandler: true}
	}
	finish()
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

// runApart is run for a new goroutine. Its stack is grown while that is cheap,
// and before the clock starts.
func (in *incoming) runApart() {
	growStack(0)
	in.run()
}

//go:noinline
func growStack(i int) byte {
	var room [4 << 10]byte
	return room[i]
}

// run runs the handler and sends the result.
func (in *incoming) run() {
	start := time.Since(epoch)
	var err error = errGoexit
	defer guard(&err, "the handler", func() { in.finish(err, time.Since(epoch)-start) })
	in.rc = rpc.Call{Method: &in.route.method, Plugin: in.route.plugin, Reply: in.reply}
	if in.streamsIn {
		in.rc.Requests = in.requests
	} else {
		in.rc.Request = in.request.b // It stays in the inbox, and counted, until the call retires.
	}
	err = in.conn.configs.serve(in, in.conn.opts.Handler)
}

func (in *incoming) requests(yield func([]byte, error) bool) {
	for {
		item, err := in.conn.next(in.ctx, &in.call)
		if item == nil {
			if err != nil {
				yield(nil, err)
			}
			return
		}
		more := yield(item.b, nil)
		if item.free(); !more {
			return
		}
	}
}

func (in *incoming) reply(message []byte) error {
	c := in.conn
	if err := c.checkSize("reply", message); err != nil {
		return err
	}
	if !in.streamsOut {
		c.mu.Lock()
		defer c.mu.Unlock() // The result follows at once, and joins it in one write.
		return c.send(in.ctx, &in.call, message)
	}
	if err := in.ctx.Err(); err != nil {
		return rpc.AsError(err)
	}
	c.mu.Lock()
	defer c.unlockJoining()
	return c.send(in.ctx, &in.call, message)
}

func (in *incoming) finish(err error, took time.Duration) {
	c := in.conn
	payload := resultPayload(rpc.AsError(err), in.concerns.List())
	c.mu.Lock()
	in.route.cost += (min(took, maxCost) - in.route.cost) / 8
	// This fails only if the call was abandoned, and then nobody wants the result.
	if c.enqueue(in, &in.call, wire.KindResult, payload) == nil {
		delete(c.incoming, in.id)
		c.close(&in.call, errCallOver)
	}
	c.retire(in)
	if in.inline {
		c.inline--
	}
	if in.holdReply {
		c.mu.Unlock()
	} else {
		c.unlock()
	}
	in.cancel()
}

// resultPayload encodes an outcome. It cuts what a RESULT cannot hold, so that sending never fails on its content.
func resultPayload(err *rpc.Error, concerns []string) []byte {
	result := wire.Result{Concerns: concerns}
	if err != nil {
		result.Code, result.Message = uint64(err.Code), clip(err.Message)
		if err.FromHandler {
			result.Origin = wire.OriginHandler
		} else if err.NotStarted {
			result.Origin = wire.OriginNotStarted
		}
	}
	room := wire.MaxControl - 2*wire.MaxPayload
	for i, concern := range concerns {
		if room -= wire.ConcernSize(concern); room < 0 {
			result.Concerns = append(concerns[:i:i], fmt.Sprintf("%d more concerns were dropped: they are past the limit of %d bytes", len(concerns)-i, wire.MaxControl))
			break
		}
	}
	return result.Payload()
}

package conn

import (
	"errors"
	"fmt"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/gift"
	"github.com/pluginart/pluginart/runtime/internal/refusal"
	"github.com/pluginart/pluginart/runtime/internal/rescue"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// A handler runs on the reader's goroutine if its method has lately been quick.
const (
	// quickAlone applies when there is no other call that could be held up.
	quickAlone = 200 * time.Microsecond
	// quickShared is about what a goroutine of its own would cost.
	quickShared = 5 * time.Microsecond
	// slowRun is how many quick runs make up for a slow one. One is forgiven, as it may have been preempted.
	slowRun = 16
)

// pace counts a method's runs that were too slow to be alone, or to share, less those that were not.
type pace struct{ alone, shared int }

// unknownPace keeps a method's first few calls off the reader's goroutine.
var unknownPace = pace{slowRun + 4, slowRun + 4}

func (p *pace) distrust() { *p = pace{3 * slowRun, 3 * slowRun} }

func (p *pace) record(took time.Duration) {
	tally := func(debt int, limit time.Duration) int {
		if took < limit {
			return max(debt-1, 0)
		}
		return min(debt+slowRun, 2*slowRun)
	}
	*p = pace{tally(p.alone, quickAlone), tally(p.shared, quickShared)}
}

var epoch = time.Now()

func (in *incoming) quick() bool {
	p := in.route.pace
	return !in.streamsIn && !in.streamsOut && (p.shared <= slowRun || in.alone && len(in.conn.outgoing) <= 1 && p.alone <= slowRun)
}

// runApart is run for a new goroutine. Its stack is grown while that is cheap,
// and before the clock starts.
func (in *incoming) runApart() {
	growStack(0)
	in.run()
	c := in.conn
	c.mu.Lock()
	// A plugin's next request may be close behind, and a spin then spares it the bell.
	resume := !c.isHost && c.handlers == 0 && !c.reading && c.away == nil
	if resume {
		c.takeRight()
	}
	if c.mu.Unlock(); resume {
		c.readInBackground()
	}
}

//go:noinline
func growStack(i int) byte {
	var room [4 << 10]byte
	return room[i]
}

// run runs the handler and sends the result.
func (in *incoming) run() {
	c, start := in.conn, time.Since(epoch)
	in.rc = rpc.Call{Method: &in.route.method, Plugin: in.route.plugin, Reply: in.reply}
	if in.streamsIn || in.streamsOut {
		in.ctx.Done() // One timer costs less than a look at the clock for each item.
	}
	if in.streamsIn {
		in.rc.Requests = in.requests
	} else {
		in.rc.Request = in.request.bytes()
		gift.Requests.Offer(in.rc.Request)
		defer gift.Requests.Claim(in.rc.Request)
	}
	rescue.Run(c.opts.Log, "the handler",
		func() error { return c.configs.serve(in, c.opts.Handler) },
		func(err error) { in.finish(err, time.Since(epoch)-start) })
}

var errLeft = errors.New("the handler left its loop")

func (in *incoming) requests(yield func([]byte, error) bool) {
	err := in.conn.each(&in.ctx, &in.call, &gift.Requests, func(request []byte) error {
		if !yield(request, nil) {
			return errLeft
		}
		return nil
	})
	if err != nil && !errors.Is(err, errLeft) {
		yield(nil, err)
	}
}

func (in *incoming) reply(message []byte) error {
	c := in.conn
	if in.streamsOut {
		return c.sendItem(&in.ctx, &in.call, "reply", message)
	}
	if err := c.checkSize("reply", message); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock() // The result follows at once, and joins it in one write.
	return c.enqueue(&in.ctx, &in.call, wire.KindData, message)
}

func (in *incoming) finish(err error, took time.Duration) {
	c := in.conn
	if in.ctx.End(); err == nil && (in.streamsIn || in.streamsOut) {
		err = in.ctx.Err() // The caller may not know yet that its deadline has cut the stream short.
	}
	payload := c.resultPayload(err, in.ctx.concerns.List())
	c.mu.Lock()
	defer c.mu.Unlock()
	in.route.pace.record(took)
	// This fails only if the call was abandoned, and then nobody wants the result.
	if c.enqueue(in.ctx.Context, &in.call, wire.KindResult, payload) == nil {
		in.answered = true
		c.abandon(in, errCallOver)
	}
	if c.retire(in); !in.holdReply {
		c.flush()
	}
}

// resultPayload encodes an outcome. It cuts what a RESULT cannot hold, so that sending never fails on its content.
func (c *Conn) resultPayload(err error, concerns []string) []byte {
	result := wire.Result{Concerns: concerns}
	if e := rpc.AsError(err); e != nil {
		result.Code, result.Message = uint64(e.Code), clip(e.Message)
		if c.details {
			addDetails(&result, e.Details)
		}
		if e.FromHandler {
			result.Origin = wire.OriginHandler
		} else if refusal.Is(err) {
			result.Origin = wire.OriginNotStarted
		}
	}
	room := wire.MaxControl - 2*wire.MaxPayload
	if result.Details != nil {
		room -= wire.MaxDetailBytes
	}
	for i, concern := range concerns {
		if room -= wire.ConcernSize(concern); room < 0 {
			result.Concerns = append(concerns[:i:i], fmt.Sprintf("%d more concerns were dropped: they are past the limit of %d bytes", len(concerns)-i, wire.MaxControl))
			break
		}
	}
	return result.Payload()
}

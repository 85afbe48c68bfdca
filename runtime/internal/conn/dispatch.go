package conn

import (
	"fmt"

	"github.com/pluginart/pluginart/internal/wire"
)

// dispatch acts on the buffered frames. With inline, it stops at a quick call
// that is ready to run, and returns it. Others get their own goroutines.
func (c *Conn) dispatch(inline bool) *incoming {
	for c.err == nil {
		f, ok, err := c.frames.Next()
		var in *incoming
		if ok {
			c.begun = f.Flags&wire.More != 0 || f.Kind == wire.KindSize
			in, err = c.handle(f)
		}
		switch {
		case err != nil:
			c.fail(err)
		case !ok:
			if f.Kind == wire.KindData {
				c.place(f.ID)
			}
			return nil
		case in != nil:
			// A single request stays counted until the call retires.
			if in.started, in.request = true, c.take(&in.call); inline && in.quick() {
				return in
			}
			c.woke = true
			go in.runApart()
		}
	}
	return nil
}

// place has the rest of a frame that has begun read straight into its message, if that was announced.
func (c *Conn) place(id uint64) {
	var partial *buffer
	if out := c.outgoing[id]; out != nil {
		partial = out.partial
	} else if in := c.incoming[id]; in != nil {
		partial = in.partial
	}
	if partial.sized() { // Such memory is never reused, so the call may end meanwhile.
		c.frames.Place(partial.b[len(partial.b):cap(partial.b)])
	}
}

// handle acts on one frame. It returns a call that has become ready to run, or
// an error that ends the connection.
func (c *Conn) handle(f wire.Frame) (*incoming, error) {
	switch f.Kind {
	case wire.KindCall:
		return c.open(f)
	case wire.KindData, wire.KindEnd, wire.KindResult, wire.KindCancel, wire.KindCredit:
		return c.handleCallFrame(f)
	case wire.KindPing:
		c.post(wire.Frame{Kind: wire.KindPong, ID: f.ID})
	case wire.KindPong:
		for id, pong := range c.pings {
			if f.ID == id || f.ID == 0 {
				delete(c.pings, id)
				close(pong)
				c.woke = true
			}
		}
	case wire.KindGoodbye:
		if !c.heardGoodbye && !c.saidGoodbye {
			c.leavingReason = string(f.Payload)
			close(c.leaving)
		}
		c.heardGoodbye = true
	case wire.KindAbort:
		return nil, fmt.Errorf("the other side ended the connection: %q", f.Payload[:min(len(f.Payload), 1024)])
	case wire.KindContract:
		return nil, c.learnContract(f)
	case wire.KindKeep:
		if c.opts.OnKeep != nil {
			c.mu.Unlock()
			c.opts.OnKeep(f.ID != 0)
			c.mu.Lock()
		}
	case wire.KindHello:
		return nil, wire.Errorf("a second HELLO")
	default:
		if f.Kind == wire.KindSize && c.sizes {
			return c.handleCallFrame(f)
		}
		if f.Flags&wire.Skippable == 0 {
			return nil, wire.Errorf("unknown frame kind %d", f.Kind)
		}
	}
	return nil, nil
}

func (c *Conn) isOwn(id uint64) bool { return id&1 == c.nextID&1 }

func (c *Conn) handleCallFrame(f wire.Frame) (*incoming, error) {
	own := c.isOwn(f.ID)
	switch {
	case f.ID == 0 || own && f.ID >= c.nextID || !own && f.ID > c.lastPeerID:
		return nil, wire.Errorf("a frame of kind %d names call %d, which was never opened", f.Kind, f.ID)
	case own && (f.Kind == wire.KindEnd || f.Kind == wire.KindCancel), !own && f.Kind == wire.KindResult:
		return nil, wire.Errorf("a frame of kind %d came from the wrong end of call %d", f.Kind, f.ID)
	case (f.Kind == wire.KindCredit || f.Kind == wire.KindSize) && len(f.Payload) != 4:
		return nil, wire.Errorf("a SIZE or CREDIT has %d bytes, not 4", len(f.Payload))
	case own:
		if out := c.outgoing[f.ID]; out != nil {
			return nil, c.handleOutgoing(out, f)
		}
		if f.Kind == wire.KindResult {
			c.settled(f.ID)
		}
	default:
		if in := c.incoming[f.ID]; in != nil {
			return c.handleIncoming(in, f), nil
		}
	}
	return nil, nil
}

package conn

import (
	"context"
	"errors"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
)

const (
	// silentPings is how many pings in a row must bring nothing. One long wait
	// would take a side that was itself suspended for a silent peer.
	silentPings = 3
	// A peer's ping can be stuck behind what it has sent. So a side that has
	// taken in beatBytes and has been quiet for beatPeriod sends a ping of its own.
	beatBytes  = 8 << 10
	beatPeriod = 200 * time.Millisecond
)

// ErrSilent is the error of [Conn.KeepAlive].
var ErrSilent = errors.New("the other side shows no sign of life")

// life is what each side knows of the other being there.
type life struct {
	pings    map[uint64]chan struct{}
	lastPing uint64
	signs    uint64        // bytes read, and waits for the peer to read that have ended
	spoke    bool          // something was written since the last beat
	lastBeat time.Duration // since epoch
}

func (c *Conn) heard(n int) {
	before := c.signs
	if c.signs += uint64(n); before/beatBytes == c.signs/beatBytes {
		return
	}
	if now := time.Since(epoch); c.spoke {
		c.spoke, c.lastBeat = false, now
	} else if now-c.lastBeat >= beatPeriod {
		c.ping()
	}
}

func (c *Conn) ping() uint64 {
	c.lastPing++
	c.post(wire.Frame{Kind: wire.KindPing, ID: c.lastPing})
	return c.lastPing
}

// Ping waits for the peer to answer a ping, which it does however busy its handlers are.
func (c *Conn) Ping(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	id, pong := c.ping(), make(chan struct{})
	c.pings[id] = pong
	defer delete(c.pings, id)
	c.flush()
	switch err := c.wait(ctx, pong, c.done); {
	case c.pings[id] == nil:
		return nil
	case err != nil:
		return err
	}
	return lost(c.err)
}

// KeepAlive pings the peer at an interval. It returns ErrSilent once three pings in
// a row have each brought no byte within patience, and nil when ctx or the connection ends.
func (c *Conn) KeepAlive(ctx context.Context, every, patience time.Duration) error {
	signs := func() uint64 {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.signs
	}
	for missed, pause := 0, every; missed < silentPings; {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil
		case <-c.done:
			return nil
		}
		before := signs()
		waiting, cancel := context.WithTimeout(ctx, patience)
		err := c.Ping(waiting)
		cancel()
		switch {
		case err == nil || ctx.Err() != nil || c.Err() != nil:
			missed, pause = 0, every
		case signs() != before:
			missed, pause = 0, 0
		default:
			missed, pause = missed+1, 0
		}
	}
	return ErrSilent
}

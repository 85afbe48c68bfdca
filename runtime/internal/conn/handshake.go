package conn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Dial shakes hands as the host. The context bounds only the handshake.
// On failure the transport is closed; a plugin's refusal is an *rpc.Error.
func Dial(ctx context.Context, t transport.Transport, opts Options) (*Conn, error) {
	c := &Conn{opts: opts, isHost: true, transport: t}
	return c.handshake(ctx, func() error {
		c.opts.MaxMessageBytes = cmp.Or(opts.MaxMessageBytes, wire.DefaultMaxMessageBytes)
		// The plugin may print without end before it reads, so write beside reading.
		written := make(chan error, 1)
		hello := c.hello(opts.SharedMemory.Fits(t))
		go func() { written <- wire.WriteHello(t, hello) }()
		var err error
		if c.peer, err = c.frames.ReadHello(t, opts.Stray); err != nil {
			return err
		}
		if refusal := c.peer.Error; refusal != nil {
			return rpc.Errorf(cmp.Or(rpc.Code(refusal.Code), rpc.Unknown), "%s", refusal.Message)
		}
		return <-written
	})
}

// Accept shakes hands as the plugin. It gives the host's HELLO to answer, whose
// error, if any, is sent to the host as a refusal. Otherwise it is like Dial.
func Accept(ctx context.Context, t transport.Transport, answer func(*wire.Hello) (Options, error)) (*Conn, error) {
	c := &Conn{transport: t}
	return c.handshake(ctx, func() (err error) {
		if c.peer, err = c.frames.ReadHello(t, nil); err != nil {
			if errors.Is(err, wire.ErrProtocol) {
				refuse(t, rpc.Errorf(rpc.FailedPrecondition, "%w", err))
			}
			return err
		}
		if c.opts, err = answer(c.peer); err != nil {
			refuse(t, rpc.AsError(err))
			return err
		}
		c.opts.MaxMessageBytes = cmp.Or(c.opts.MaxMessageBytes, c.peer.MaxMessageBytes)
		return wire.WriteHello(t, c.hello(c.agreesOnSharedMemory()))
	})
}

func refuse(t transport.Transport, why *rpc.Error) {
	// The connection is about to close, whether or not the host hears why.
	_ = wire.WriteHello(t, &wire.Hello{Error: &wire.Refusal{Code: uint32(why.Code), Message: why.Message}})
}

func (c *Conn) handshake(ctx context.Context, exchange func() error) (*Conn, error) {
	stop := context.AfterFunc(ctx, c.closeTransport)
	err := exchange()
	defer c.opts.SharedMemory.Close() //nolint:errcheck // It has been taken over, or is not needed.
	if !stop() {
		err = ctx.Err()
	}
	if err == nil {
		c.services, err = peerServices(c.peer)
	}
	if err != nil {
		c.closeTransport()
		return nil, fmt.Errorf("handshake: %w", err)
	}
	if c.agreesOnSharedMemory() {
		c.frames = wire.Reader{} // Anything after the HELLO was a doorbell.
		c.transport = c.opts.SharedMemory.Rings(c.transport, c.isHost, slices.Contains(c.peer.Features, wire.FeatureFutex))
	} else {
		c.transport = transport.Polled(c.transport)
	}
	c.start()
	return c, nil
}

func (c *Conn) agreesOnSharedMemory() bool {
	return c.opts.SharedMemory.Fits(c.transport) && slices.Contains(c.peer.Features, wire.FeatureSharedMemory)
}

func (c *Conn) hello(sharedMemory bool) *wire.Hello {
	c.opts.MaxCalls = cmp.Or(c.opts.MaxCalls, wire.DefaultMaxCalls)
	if c.window = window; c.isHost {
		c.window = hostWindow
	}
	h := &wire.Hello{
		Contracts:       map[string]string{},
		MaxMessageBytes: c.opts.MaxMessageBytes,
		Window:          c.window,
		Features:        append([]string{wire.FeatureOutlive, wire.FeatureSettle, wire.FeatureSize, wire.FeatureDetails}, c.opts.Features...),
		Version:         c.opts.Version,
		MaxCalls:        c.opts.MaxCalls,
		Runtime:         "go",
		Plugin:          c.opts.Plugin,
		Token:           c.opts.Token,
	}
	for _, s := range c.opts.Services {
		h.Services = append(h.Services, wire.Service{Name: s.Name, Hash: s.Contract.Hash})
		h.Contracts[s.Contract.Hash] = s.Contract.Descriptor
	}
	if sharedMemory {
		h.Features = append(h.Features, wire.FeatureSharedMemory, wire.FeatureFutex)
	}
	return h
}

func peerServices(h *wire.Hello) ([]*rpc.ServiceInfo, error) {
	byHash := map[string]*rpc.Contract{}
	for hash, descriptor := range h.Contracts {
		byHash[hash] = &rpc.Contract{Hash: hash, Descriptor: descriptor}
	}
	services := make([]*rpc.ServiceInfo, len(h.Services))
	for i, s := range h.Services {
		if services[i] = (&rpc.ServiceInfo{Name: s.Name, Contract: byHash[s.Hash]}); services[i].Contract == nil {
			return nil, wire.Errorf("HELLO has no descriptor for service %q", s.Name)
		}
	}
	return services, nil
}

// start sets up the state for calls and begins to read.
func (c *Conn) start() {
	c.tryWriter, _ = c.transport.(transport.TryWriter)
	c.gatherer, _ = c.transport.(transport.Gatherer)
	c.poller, _ = c.transport.(transport.Poller)
	c.maxMessage = min(c.opts.MaxMessageBytes, c.peer.MaxMessageBytes, math.MaxInt32)
	has := func(feature string) bool { return slices.Contains(c.peer.Features, feature) }
	c.outlive, c.settle, c.sizes = has(wire.FeatureOutlive), has(wire.FeatureSettle), has(wire.FeatureSize)
	c.details = has(wire.FeatureDetails)
	c.done, c.leaving = make(chan struct{}), make(chan struct{})
	c.outgoing, c.incoming = map[uint64]*outgoing{}, map[uint64]*incoming{}
	c.pings, c.lingering = map[uint64]chan struct{}{}, map[uint64]usage{}
	c.configs.release, c.configs.log = c.opts.Release, c.opts.Log
	c.tokens.lifetime = cmp.Or(c.opts.ConfigLifetime, time.Hour)

	c.room = room{maxCalls: math.MaxInt, maxHandlers: c.peer.MaxCalls, onRoom: c.opts.OnRoom}
	if c.nextID = 2; c.isHost {
		c.nextID, c.room.maxCalls = 1, c.opts.MaxCalls
	}
	c.watchdog, c.lastBeat = transport.NewAlarm(c.transport, c.checkAbsence), time.Since(epoch)
	c.reading = true
	go c.readInBackground()
}

package host

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/pluginart/pluginart/runtime/internal/awake"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// flushTimeout bounds the wait for a log or an event handler that is stuck.
const flushTimeout = time.Second

// Close refuses new calls, lets open ones finish, and stops every plugin. One that
// outlasts its shutdown timeout is killed, which the error reports. Close may be
// called more than once.
func (h *Host) Close() error { return h.close() }

func (h *Host) stop() error {
	h.mu.Lock()
	h.shut()
	all := slices.Collect(maps.Keys(h.deployments))
	h.mu.Unlock()

	// Any open call may yet need any plugin, so none is stopped until all have ended or are cut off.
	var draining sync.WaitGroup
	for _, d := range all {
		d.plugin.calls.Shut(nil)
		d.Pool.Close(errClosed())
		draining.Go(func() {
			if !awake.Wait(d.plugin.calls.Quiet.Done(), d.spec.ShutdownTimeout) {
				d.Stop(errClosed(), true)
			}
		})
	}
	draining.Wait()
	for _, d := range all {
		d.Stop(errClosed(), false)
	}
	var errs []error
	for _, d := range all {
		for _, err := range d.Wait() {
			errs = append(errs, d.plugin.named(rpc.Errorf(rpc.Unavailable, "%w", err)))
		}
	}

	ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
	defer cancel()
	for _, d := range all {
		d.plugin.log.Flush(ctx)
	}
	if h.events != nil {
		h.events.Flush(ctx)
	}
	return errors.Join(errs...)
}

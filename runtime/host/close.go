package host

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// flushTimeout bounds the wait for a log or an event handler that is stuck.
	flushTimeout = time.Second
	// quietPoll is how often a closing host looks whether calls have ended.
	quietPoll = 5 * time.Millisecond
)

// Close refuses new calls, lets open ones finish, and stops every plugin. One that
// outlasts its shutdown timeout is killed, which the error reports. Close may be
// called more than once.
func (h *Host) Close() error { return h.close() }

func (h *Host) stop() error {
	h.mu.Lock()
	h.closing.Store(true)
	pools := slices.Collect(maps.Keys(h.pools))
	h.mu.Unlock()
	h.shut()

	errs := make([]error, len(pools))
	var stopping sync.WaitGroup
	for i, pl := range pools {
		stopping.Go(func() {
			awaitQuiet(callersOf(pl, pools), pl.spec.ShutdownTimeout)
			pl.retire()
			<-pl.gone
			errs[i] = pl.stopError()
		})
	}
	stopping.Wait()
	h.cache.Close()

	ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
	defer cancel()
	for _, pl := range pools {
		pl.plugin.log.Flush(ctx)
	}
	if h.events != nil {
		h.events.Flush(ctx)
	}
	return errors.Join(errs...)
}

// callersOf returns the pools whose open calls may yet lead to a call of callee.
func callersOf(callee *pool, pools []*pool) []*pool {
	found := []*pool{callee}
	for i := 0; i < len(found); i++ {
		for _, pl := range pools {
			if slices.Contains(pl.spec.Calls, found[i].spec.Name) && !slices.Contains(found, pl) {
				found = append(found, pl)
			}
		}
	}
	return found[1:]
}

func awaitQuiet(pools []*pool, timeout time.Duration) {
	deadline := time.Now().Add(timeout)
	for slices.ContainsFunc(pools, func(pl *pool) bool { return pl.status().InFlight > 0 }) && time.Now().Before(deadline) {
		time.Sleep(quietPoll)
	}
}

package server

import (
	"context"
	"maps"
	"sync"
)

// offer is what a [Server] keeps for one plugin.
type offer struct {
	meter

	mu      sync.Mutex
	stay    context.Context // ends when the present clients are to leave
	dismiss context.CancelFunc
}

// offers has an offer for each name that the manifest has had.
type offers struct {
	mu     sync.Mutex
	byName map[string]*offer
}

func (all *offers) of(plugin string) *offer {
	all.mu.Lock()
	defer all.mu.Unlock()
	o := all.byName[plugin]
	if o == nil {
		o = new(offer)
		o.stay, o.dismiss = context.WithCancel(context.Background())
		all.byName[plugin] = o
	}
	return o
}

func (all *offers) snapshot() map[string]*offer {
	all.mu.Lock()
	defer all.mu.Unlock()
	return maps.Clone(all.byName)
}

// dismissed returns a channel that the next dismissClients closes.
func (o *offer) dismissed() <-chan struct{} {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.stay.Done()
}

func (o *offer) dismissClients() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.dismiss()
	o.stay, o.dismiss = context.WithCancel(context.Background())
}

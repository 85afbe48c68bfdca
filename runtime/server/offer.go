package server

import (
	"context"
	"sync"

	"github.com/pluginart/pluginart/runtime/host"
)

// offer is what a [Server] keeps for one plugin.
type offer struct {
	maxMessageBytes int
	meter

	mu      sync.Mutex
	stay    context.Context // ends when the present clients are to leave
	dismiss context.CancelFunc
}

func newOffer(spec host.Spec) *offer {
	o := &offer{maxMessageBytes: spec.MaxMessageBytes}
	o.stay, o.dismiss = context.WithCancel(context.Background())
	return o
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

package supervise

import (
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/rpc"
)

// State is where a slot is in its life.
type State string

// The states, as package host explains them.
const (
	Ready      State = "ready"
	Starting   State = "starting"
	Restarting State = "restarting"
	Idle       State = "idle"
	Failed     State = "failed"
	Stopped    State = "stopped"
)

// The kinds of event, as package host explains them.
const (
	EventStarted     = "started"
	EventStartFailed = "start_failed"
	EventExited      = "exited"
	EventStopped     = "stopped"
	EventFailed      = "failed"
	EventReloaded    = "reloaded"
)

// Event is a step in a slot's life.
type Event struct {
	Kind string
	PID  int
	Run  uint64
	Err  error
}

// Record is what a plugin's successive supervisors count together.
type Record struct {
	Runs      atomic.Uint64
	Restarts  atomic.Int64
	LastError atomic.Pointer[rpc.Error]
}

// Slot is a slot at one moment.
type Slot struct {
	State    State
	Launcher string
	Process  *Process // from when it is ready until it has ended, or nil
}

// Slots returns them in order.
func (s *Supervisor) Slots() []Slot {
	s.mu.Lock()
	defer s.mu.Unlock()
	slots := make([]Slot, len(s.slots))
	for i, sl := range s.slots {
		if slots[i] = (Slot{sl.state, sl.launcher.String(), sl.process}); s.ctx.Err() != nil {
			slots[i].State = Stopped
		}
	}
	return slots
}

package host

import (
	"log/slog"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/pluginart/pluginart/runtime/host/internal/queue"
)

// State is where a plugin, or one instance of it, is in its life.
type State string

// The states. A plugin has the first of these that any of its instances has.
const (
	StateReady      State = "ready"      // it takes calls
	StateStarting   State = "starting"   // calls wait for it
	StateRestarting State = "restarting" // it failed and will be started again; calls wait
	StateIdle       State = "idle"       // the next call starts it
	StateFailed     State = "failed"     // calls fail at once, until [Plugin.Revive] or a reload
	StateStopped    State = "stopped"    // the host is closed, or has no such plugin
)

var statesByRank = []State{StateReady, StateStarting, StateRestarting, StateIdle, StateFailed, StateStopped}

// Status is a plugin at one moment.
type Status struct {
	Name  string
	State State
	// Version is what the plugin last said of itself, in its handshake or in the
	// description that [Plugin.Describe] found. It may be empty.
	Version string
	// PID is that of the first ready instance, or 0.
	PID int
	// Run counts the processes that have become ready. If it has changed, a handle
	// that the plugin gave out may be from a process that is gone; see [Plugin.Pin].
	Run uint64
	// Restarts counts the launches that followed a failure.
	Restarts int
	// InFlight counts the calls that processes have, and those that wait for one.
	InFlight int
	// LastError is the latest crash or failed start. A recovery does not clear it.
	LastError error
	Instances []InstanceStatus
}

// InstanceStatus is one instance of a plugin at one moment.
type InstanceStatus struct {
	_ [0]func() // Not comparable, so that fields of any type can be added.

	State    State
	Address  string // of a remote plugin's replica, with its DNS record if it has one
	PID      int    // 0 if it has no process of the host's
	Run      uint64 // the value that Status.Run took when it became ready, or 0
	InFlight int
}

// Status returns the plugin's state now. It starts nothing.
func (p *Plugin) Status() Status {
	d, err := p.current()
	if err != nil {
		return Status{Name: p.name, State: StateStopped, LastError: err}
	}
	status := Status{Name: p.name, State: StateStopped, Version: d.version(), InFlight: d.Pool.Waiting()}
	for _, slot := range d.Slots() {
		one := InstanceStatus{State: State(slot.State)}
		if d.spec.Remote != nil {
			one.Address = slot.Launcher
		}
		if process := slot.Process; process != nil {
			one.PID, one.Run, one.InFlight = process.PID(), process.Run(), process.Calls()
		}
		if slices.Index(statesByRank, one.State) < slices.Index(statesByRank, status.State) {
			status.State = one.State
		}
		if one.State == StateReady && status.PID == 0 {
			status.PID = one.PID
		}
		status.InFlight += one.InFlight
		status.Instances = append(status.Instances, one)
	}
	status.Run, status.Restarts = d.Record.Runs.Load(), int(d.Record.Restarts.Load())
	if err := d.Record.LastError.Load(); err != nil {
		status.LastError = p.named(err)
	}
	return status
}

// maxVersion bounds what is shown of a version, which is a stranger's text.
const maxVersion = 128

func (d *deployment) version() string {
	var said string
	if last := d.Latest(); last != nil {
		said = last.Version
	} else if described := d.described.Load(); described != nil {
		said = *described
	}
	if said == "" && d.spec.installed != nil {
		said = d.spec.installed.Version
	}
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, said[:min(len(said), maxVersion)])
}

// EventKind says what an [Event] reports. More kinds may be added.
type EventKind string

// The kinds. Each EventStarted is followed by one EventExited or EventStopped.
const (
	EventStarted     EventKind = "started"      // a process became ready
	EventStartFailed EventKind = "start_failed" // a launch did not lead to that
	EventExited      EventKind = "exited"       // a process ended unasked, or was killed for not answering
	EventStopped     EventKind = "stopped"      // the host stopped a process: when idle, reloaded or closed
	EventFailed      EventKind = "failed"       // an instance will not be started again unless it is revived
	EventReloaded    EventKind = "reloaded"     // calls now go to a new program or new settings
	EventRemoved     EventKind = "removed"      // a reload has taken the plugin out of the host
)

// Event is a step in a plugin's life.
type Event struct {
	_ [0]func() // Not comparable, so that fields of any type can be added.

	Time   time.Time
	Plugin string
	Kind   EventKind
	PID    int    // of the process concerned, or 0
	Run    uint64 // likewise
	Err    error  // the reason; for EventStopped, nil unless the stop was not clean
}

const maxQueuedEvents = 4096

func (h *Host) newEventQueue() *queue.Queue[Event] {
	if len(h.listeners) == 0 {
		return nil
	}
	deliver := func(e Event) {
		for _, listen := range h.listeners {
			_ = <-h.apart("an event listener", func() error { listen(e); return nil }) //nolint:staticcheck // A panic has been logged.
		}
	}
	return queue.New(maxQueuedEvents, deliver, func(count int) {
		h.logger.Warn("events dropped because their handler is too slow", "events", count)
	})
}

// report logs an event and queues it for the host's listeners.
func (p *Plugin) report(level slog.Level, e Event) {
	e.Time, e.Plugin = time.Now(), p.name
	var args []any
	if e.PID != 0 {
		args = append(args, "pid", e.PID)
	}
	if e.Err != nil {
		args = append(args, "error", e.Err)
	}
	p.log.Note(level, "plugin "+string(e.Kind), args...)
	if p.host.events != nil {
		p.host.events.Push(e, 1)
	}
}

package supervise

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/pluginart/pluginart/runtime/host/internal/launch"
)

// hastyResolve is how often a group is resolved while one of its slots is down,
// which is when it is likely to change.
const hastyResolve = time.Second

// Group stands for launchers that change, as a DNS name does for its records. It has
// a slot of its own until they are known, so that a failure to find them is a failed start.
type Group interface {
	launch.Launcher // Its Launch is not called.
	// Resolve returns at least one launcher. They are comparable.
	Resolve(context.Context) ([]launch.Launcher, error)
	Interval() time.Duration
}

// follow keeps a slot for each launcher of the group, until the supervisor stops.
// It fails only if the first answer does; after that, the last one holds.
func (s *Supervisor) follow(own *slot, group Group) error {
	if err := s.resolve(own, group); err != nil {
		return err
	}
	step, level := min(group.Interval(), hastyResolve), slog.LevelWarn
	for waited := step; ; waited += step {
		select {
		case <-s.ctx.Done():
			return nil
		case <-time.After(step):
		}
		s.mu.Lock()
		troubled := slices.ContainsFunc(s.slots, func(sl *slot) bool { return sl.group == group && sl.state == Restarting })
		s.mu.Unlock()
		if waited < group.Interval() && !troubled {
			continue
		}
		waited = 0
		if err := s.resolve(own, group); err == nil {
			level = slog.LevelWarn
		} else if s.ctx.Err() == nil {
			s.Log.Note(level, "keeping the known replicas", "error", err)
			level = slog.LevelDebug
		}
	}
}

// resolve adds slots for new launchers, and lets those of lost ones finish their calls.
func (s *Supervisor) resolve(own *slot, group Group) error {
	fresh, err := group.Resolve(s.ctx)
	if err != nil {
		return err
	}
	s.change(func() {
		inUse := slices.ContainsFunc(s.slots, func(sl *slot) bool { return sl.state != Idle })
		s.slots = slices.DeleteFunc(s.slots, func(sl *slot) bool {
			if sl.group != group {
				return sl == own
			}
			i := slices.Index(fresh, sl.launcher)
			if i >= 0 {
				fresh = slices.Delete(fresh, i, i+1)
			} else {
				sl.retire()
			}
			return i < 0
		})
		for _, launcher := range fresh {
			s.addSlot(launcher, group)
		}
		if inUse && len(fresh) > 0 {
			s.wake()
		}
	})
	return nil
}

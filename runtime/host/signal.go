package host

import (
	"os"
	"slices"
)

// ReloadOn makes the host [Host.Reload] for each signal that arrives, and log the
// outcome. If a reload fails, it still revives the plugins that have failed.
func ReloadOn(signals <-chan os.Signal) Option {
	return func(o *options) { o.reloads = signals }
}

func (h *Host) followSignals() {
	for {
		select {
		case <-h.open.Done():
			return
		case _, ok := <-h.reloads:
			if !ok {
				return
			}
			h.reloadOrRevive()
		}
	}
}

func (h *Host) reloadOrRevive() {
	switch err := h.Reload(h.open); {
	case h.closing():
		return
	case err == nil:
		h.logger.Info("the reload is done")
		return
	default:
		h.logger.Error("the reload failed, and changed nothing", "error", err)
	}
	// A reload is all or nothing, and one broken plugin must not keep the others down.
	for _, p := range h.Plugins() {
		if !slices.ContainsFunc(p.Status().Instances, func(in InstanceStatus) bool { return in.State == StateFailed }) {
			continue
		}
		if err := p.Revive(h.open); err == nil {
			h.logger.Info("plugin revived", "plugin", p.name)
		} else if !h.closing() {
			h.logger.Error("plugin not revived", "plugin", p.name, "error", err)
		}
	}
}

package host

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/pluginart/pluginart/runtime/internal/chain"
	"github.com/pluginart/pluginart/runtime/internal/frame"
)

// Reload is [Host.Update] with the manifest as it is now or, for a host that has
// none, with the same specs.
func (h *Host) Reload(ctx context.Context) error {
	return h.exclusively(ctx, func(ctx context.Context) error {
		if h.manifest == "" {
			return h.apply(ctx, h.specs(), "")
		}
		specs, err := ReadManifest(h.manifest)
		if err != nil {
			return err
		}
		return h.apply(ctx, specs, "")
	})
}

// Update makes specs the host's plugins, without losing a call. It adds new plugins,
// removes missing ones, and replaces those whose spec or program has changed or that
// have failed. If any that is not optional does not start, nothing changes.
//
// It returns when calls go to the new processes. The old ones then have their
// shutdown timeout to finish the calls they hold.
func (h *Host) Update(ctx context.Context, specs []Spec) error {
	return h.exclusively(ctx, func(ctx context.Context) error { return h.apply(ctx, specs, "") })
}

// Reload replaces the plugin's processes as [Host.Update] does, whether or not
// anything has changed.
func (p *Plugin) Reload(ctx context.Context) error {
	return p.host.exclusively(ctx, func(ctx context.Context) error {
		if _, err := p.current(); err != nil {
			return err
		}
		return p.host.apply(ctx, p.host.specs(), p.name)
	})
}

func (h *Host) exclusively(ctx context.Context, update func(context.Context) error) error {
	done, err := chain.Await(ctx, &h.update)
	if err != nil {
		return err
	}
	select {
	case h.updating <- struct{}{}:
		defer func() { <-h.updating }()
	case <-ctx.Done():
		err = fmt.Errorf("wait for another reload: %w", ctx.Err())
	}
	if done(); err != nil {
		return err
	}
	if h.closing() {
		return errClosed()
	}
	work := frame.Begin(ctx, &h.update)
	defer work.End()
	return update(work)
}

func (h *Host) specs() (specs []Spec) {
	for _, p := range h.roster.Load().list {
		specs = append(specs, *p.deployment.Load().spec)
	}
	return specs
}

// change is a deployment that is to serve a plugin. Old is nil if the plugin is new.
type change struct{ old, next *deployment }

// apply starts what specs need, and then switches to all of it or none. If only
// names a plugin, just that one is replaced.
func (h *Host) apply(ctx context.Context, specs []Spec, only string) error {
	resolved, err := h.resolve(specs)
	if err != nil {
		return err
	}
	before := h.roster.Load()
	list, changes, err := h.plan(before, resolved, only)
	// New plugins can be called from here on, since start hooks may need them.
	both := slices.Clone(before.list)
	for _, c := range changes {
		if c.old == nil {
			c.next.serve()
			both = append(both, c.next.plugin)
		}
	}
	h.setRoster(both)
	if err == nil {
		changes, err = h.startAll(ctx, changes, only != "")
	}
	if err != nil {
		h.setRoster(before.list)
		for _, c := range changes {
			c.next.retire()
		}
		return err
	}
	h.commit(before, list, changes)
	return nil
}

// resolve checks the specs, each alone and against the others and the options.
func (h *Host) resolve(specs []Spec) ([]*Spec, error) {
	var resolved []*Spec
	byName := map[string]bool{}
	for _, spec := range specs {
		s, err := spec.resolve()
		if err != nil {
			return nil, err
		}
		if byName[s.Name] {
			return nil, fmt.Errorf("there are two plugins named %q", s.Name)
		}
		byName[s.Name], resolved = true, append(resolved, s)
	}
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(h.required)), slices.Sorted(maps.Keys(h.hooks))) {
		if !byName[name] {
			return nil, fmt.Errorf("the host needs a plugin %q, and has none%s", name, hint(name, slices.Sorted(maps.Keys(byName))))
		}
	}
	return resolved, nil
}

func (h *Host) plan(before *roster, specs []*Spec, only string) (list []*Plugin, changes []change, err error) {
	for _, spec := range specs {
		p := before.byName[spec.Name]
		if p == nil {
			p = h.newPlugin(spec.Name)
		}
		list = append(list, p)
		old := p.deployment.Load()
		if old != nil && only != spec.Name && (only != "" || old.spec.same(*spec) && !old.Outdated()) {
			continue
		}
		next, err := p.deploy(spec)
		if err != nil {
			return nil, changes, err
		}
		changes = append(changes, change{old, next})
	}
	return list, changes, nil
}

// startAll returns the changes that are left. Unless strict is set, an optional plugin that
// does not start is no error: it keeps the processes that it has, or else stays as failed.
func (h *Host) startAll(ctx context.Context, changes []change, strict bool) (left []change, err error) {
	errs := make([]error, len(changes))
	var starting sync.WaitGroup
	for i, c := range changes {
		// A lazy plugin that is running is replaced only by one that is known to work.
		if running := c.old != nil && c.old.plugin.Status().State != StateIdle; running || !c.next.spec.Lazy && !h.lazy {
			starting.Go(func() { errs[i] = c.next.plugin.named(c.next.Start(ctx)) })
		}
	}
	starting.Wait()
	for i, c := range changes {
		if errs[i] != nil && c.next.spec.Optional && !strict && !errors.Is(ctx.Err(), context.Canceled) && !h.closing() {
			if errs[i] = nil; c.old != nil && c.old.plugin.Status().State != StateFailed {
				c.next.plugin.log.Note(slog.LevelWarn, "the plugin goes on as it was, since its replacement did not start")
				c.next.retire()
				continue
			}
		}
		left = append(left, c)
	}
	return left, errors.Join(errs...)
}

func (h *Host) commit(before *roster, list []*Plugin, changes []change) {
	for _, c := range changes {
		if c.old != nil {
			c.next.serve()
			if p := c.next.plugin; !c.next.spec.Optional || p.Status().State != StateFailed { // Otherwise it has just been reported as failed.
				p.report(slog.LevelInfo, Event{Kind: EventReloaded})
			}
			c.old.retire()
		}
	}
	h.setRoster(list)
	for _, p := range before.list {
		if h.roster.Load().byName[p.name] == nil {
			p.report(slog.LevelInfo, Event{Kind: EventRemoved})
			p.deployment.Load().retire()
		}
	}
}

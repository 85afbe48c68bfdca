package install

import (
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/sandbox"
)

// approve asks for a new plugin or author, for the end of a sandbox, and for rights that were neither
// granted nor asked for before. One that the user has taken out of the manifest stays out.
func (s *session) approve(ctx context.Context, j *job, pin, old *installed.Pin) error {
	dir := s.manifest.Dir
	j.grant = pin.Rights
	if !j.isNew {
		j.grant = beyond(dir, j.grant, granted(j.entry, pin.Rights))
	}
	offer := Offer{Plugin: Plugin{Name: pin.Name, Source: shownSource(s.manifest, j.entry), Version: pin.Version}, Package: pin.Package, Key: pin.Key}
	if old != nil {
		j.grant, offer.Previous = beyond(dir, j.grant, old.Rights), old.Version
	}
	if offer.Sandboxed = j.entry.Sandbox != nil; !offer.Sandboxed {
		j.grant = installed.Rights{Services: j.grant.Services, PassEnv: j.grant.PassEnv}
	}
	offer.TakesOver = j.heir || j.keys != nil && old != nil && old.Key != pin.Key
	if !j.isNew && !offer.TakesOver && !j.freed && j.grant.Equal(installed.Rights{}) {
		return nil
	}
	if _, err := j.edit(s.Manifest, s.text); err != nil {
		return fmt.Errorf("its rights cannot be written down: %w", err)
	}
	offer.Rights, offer.Granted = Rights(j.grant), grantsOf(dir, j.entry)
	offer.Escapes = slices.ContainsFunc(slices.Concat(j.grant.Write, granted(j.entry, pin.Rights).Write), func(path string) bool {
		path = fspath.Real(resolve(dir, path))
		store := fspath.Real(s.store)
		return holds(path, fspath.Real(s.Manifest)) || holds(path, fspath.Real(installed.LockPath(s.manifest))) || holds(path, store) || holds(store, path)
	})
	for _, service := range pin.Services {
		offer.Services = append(offer.Services, service.Name)
	}
	if s.Approve != nil {
		if ok, err := s.Approve(ctx, offer); ok || err != nil {
			return err
		}
	}
	return fmt.Errorf("version %s needs the user's consent, and %w", pin.Version, ErrNotApproved)
}

// granted returns an entry's rights. Where it has all, those are the ones asked for.
func granted(p *manifest.Plugin, asked installed.Rights) installed.Rights {
	r := installed.Rights{Services: p.Services, PassEnv: p.PassEnv}
	if p.Services == nil {
		r.Services = asked.Services
	}
	if box := p.Sandbox; box != nil {
		r.Read, r.Write, r.Network, r.Subprocesses = box.Read, box.Write, box.Network, box.Subprocesses
	}
	return r
}

// grantsOf returns all that an entry gives, for a user to read.
func grantsOf(dir string, p *manifest.Plugin) Grants {
	paths := func(absolute []string) (shown []string) {
		for _, path := range absolute {
			shown = append(shown, shownPath(dir, path))
		}
		return printable(shown)
	}
	r := granted(p, installed.Rights{})
	r.Read, r.Write = paths(r.Read), paths(r.Write)
	r.Services, r.PassEnv = printable(r.Services), printable(slices.Compact(slices.Sorted(slices.Values(r.PassEnv))))
	return Grants{Rights: Rights(r), AllServices: p.Services == nil, Calls: printable(p.Calls), Env: printable(slices.Sorted(maps.Keys(p.Env)))}
}

// beyond returns the part of asked that had does not cover.
func beyond(dir string, asked, had installed.Rights) installed.Rights {
	without := func(items, others []string, covers func(other, item string) bool) (left []string) {
		for _, item := range items {
			if !slices.ContainsFunc(others, func(other string) bool { return covers(other, item) }) {
				left = append(left, item)
			}
		}
		return left
	}
	folder := func(other, item string) bool { return holds(resolve(dir, other), resolve(dir, item)) }
	same := func(other, item string) bool { return other == item }
	return installed.Rights{
		Read: without(asked.Read, slices.Concat(had.Read, had.Write), folder), Write: without(asked.Write, had.Write, folder),
		Network: asked.Network && !had.Network, Subprocesses: asked.Subprocesses && !had.Subprocesses,
		Services: without(asked.Services, had.Services, same), PassEnv: without(asked.PassEnv, had.PassEnv, same),
	}
}

func resolve(dir, path string) string {
	return fspath.Join(dir, filepath.FromSlash(strings.ReplaceAll(path, `\`, "/")))
}

func holds(folder, path string) bool {
	rel, err := filepath.Rel(folder, path)
	return err == nil && filepath.IsLocal(rel)
}

// grantKeys returns the keys that add the job's grant to its entry in text.
func (j *job) grantKeys(text string) (keys []manifest.Key) {
	written := func(key string) any { return manifest.Written(text, j.entry.Name, key) }
	extend := func(written any, more []string) []string { return append(manifest.Strings(written), more...) }
	g := j.grant
	if len(g.Read)+len(g.Write) > 0 || g.Network || g.Subprocesses {
		box, _ := written("sandbox").(map[string]any)
		keys = append(keys, manifest.Key{Name: "sandbox", Value: installed.Rights{
			Read: extend(box["read"], g.Read), Write: extend(box["write"], g.Write),
			Network: g.Network || box["network"] == true, Subprocesses: g.Subprocesses || box["subprocesses"] == true,
		}.Keys()})
	}
	if j.isNew { // With no such key it could call them all.
		keys = append(keys, manifest.Key{Name: "services", Value: g.Services})
	} else if len(g.Services) > 0 {
		keys = append(keys, manifest.Key{Name: "services", Value: extend(written("services"), g.Services)})
	}
	if len(g.PassEnv) > 0 {
		keys = append(keys, manifest.Key{Name: "pass_env", Value: extend(written("pass_env"), g.PassEnv)})
	}
	return keys
}

// checkSandbox is replaced in tests, which run on machines with and without one.
var checkSandbox = sandbox.Check

func canSandbox(p *manifest.Plugin) error {
	if p.Sandbox == nil {
		return nil
	}
	return checkSandbox(sandbox.Rights{Network: p.Sandbox.Network, Subprocesses: p.Sandbox.Subprocesses})
}

// warnOfSandbox says what will keep the plugin from starting. The manifest may be meant for another machine.
func (s *session) warnOfSandbox(ctx context.Context, j *job) {
	if err := canSandbox(j.entry); err != nil {
		s.log.WarnContext(ctx, "it cannot run here", "plugin", j.entry.Name, "error", err)
	}
	need := func(key string, paths []string) {
		for _, path := range paths {
			if !exists(resolve(s.manifest.Dir, path)) {
				s.log.WarnContext(ctx, "it will not start until this exists, or is taken out of sandbox."+key, "plugin", j.entry.Name, "path", path)
			}
		}
	}
	need("read", j.grant.Read)
	need("write", slices.DeleteFunc(slices.Clone(j.grant.Write), sandbox.MakesFolder))
}

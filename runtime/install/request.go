package install

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/repository"
)

// plan works out the entry that a request asks for.
func (s *session) plan(ctx context.Context, req Request) (j *job, err error) {
	if req, err = checked(req); err != nil {
		return nil, err
	}
	j = new(job)
	if j.source, err = s.open(req.Source, ""); err != nil {
		return nil, err
	}
	if j.index, err = j.source.Index(ctx); err != nil {
		return nil, err
	}
	old, err := s.existing(req, j)
	if err != nil {
		return nil, err
	}
	if j.isNew = old == nil; j.isNew {
		old = &manifest.Plugin{Name: cmp.Or(req.Name, j.index.Name)}
		old.Package, req.Package = old.Name, cmp.Or(req.Package, j.index.Name)
	}
	if old.Source != j.source.Address {
		j.keys = append(j.keys, manifest.Key{Name: "source", Value: s.written(req.Source, j.source)})
	}
	for _, k := range []struct{ name, was, now string }{{"package", old.Package, req.Package}, {"version", old.Version, req.Version}, {"key", old.Key, req.Key}} {
		if k.now != "" && k.now != k.was {
			j.keys = append(j.keys, manifest.Key{Name: k.name, Value: k.now})
		}
	}
	if req.NoSandbox || j.isNew {
		j.keys = append(j.keys, manifest.Key{Name: "sandbox", Value: !req.NoSandbox})
	}
	j.newest = req.Version != "" && req.Version != old.Version
	j.entry = old
	draft, err := j.edit(s.Manifest, s.text)
	if err == nil {
		j.entry, err = entryIn(s.Manifest, draft, old.Name)
	}
	if err == nil {
		err = s.trust(j)
	}
	if err != nil {
		return nil, err
	}
	j.heir = !j.isNew && (j.entry.Key != old.Key || j.entry.Package != old.Package)
	j.freed = old.Sandbox != nil && j.entry.Sandbox == nil
	if err := canSandbox(j.entry); err != nil {
		return nil, fmt.Errorf("%w\nwithout a sandbox %w", err, ErrNoSandbox)
	}
	return j, nil
}

// checked returns a request as a manifest would have it.
func checked(req Request) (_ Request, err error) {
	if req.Source == "" {
		return req, errors.New("the source is empty")
	}
	if req.Version = strings.TrimPrefix(req.Version, "v"); req.Version != "" {
		err = manifest.CheckWanted(req.Version)
	}
	if err == nil && req.Name != "" {
		err = manifest.CheckName(req.Name)
	}
	if err == nil && req.Key != "" {
		req.Key, err = repository.PublicKey(req.Key)
	}
	return req, err
}

// existing returns the entry that a request is about, or nil if it is for a new one.
func (s *session) existing(req Request, j *job) (*manifest.Plugin, error) {
	all := sourced(s.manifest)
	if i := slices.IndexFunc(all, func(p *manifest.Plugin) bool { return p.Source == j.source.Address }); i >= 0 && req.Name == "" {
		return all[i], nil
	}
	i := slices.IndexFunc(s.manifest.Plugins, func(p manifest.Plugin) bool { return p.Name == cmp.Or(req.Name, j.index.Name) })
	if i < 0 {
		return nil, nil
	}
	p := &s.manifest.Plugins[i]
	// A stranger's package must not inherit an entry's rights and secrets by taking its name.
	sameAuthor := p.Key != "" && p.Key == cmp.Or(req.Key, p.Key) && j.index.Verify(p.Key) == nil
	switch {
	case p.Type != manifest.TypeInstalled:
		return nil, fmt.Errorf("%s: a plugin is already named %q; %w", p.Pos, p.Name, ErrName)
	case req.Name == "" && !sameAuthor:
		return nil, fmt.Errorf("%s: %s is installed from %s; to replace it give its name, or else %w", p.Pos, p.Name, shownSource(s.manifest, p), ErrName)
	}
	return p, nil
}

// written returns a source for the manifest. A relative folder stays relative, so that the project can move.
func (s *session) written(given string, source *repository.Repository) string {
	if source.Remote {
		return source.Address
	}
	rel, err := fspath.Rel(s.manifest.Dir, source.Address)
	if err != nil || filepath.IsAbs(given) && !filepath.IsLocal(rel) {
		rel = source.Address
	}
	return filepath.ToSlash(rel)
}

func entryIn(path, text, name string) (*manifest.Plugin, error) {
	m, err := parse(path, text)
	if err != nil {
		return nil, err
	}
	return m.Plugin(name)
}

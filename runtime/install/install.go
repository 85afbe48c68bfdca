// Package install installs, updates and removes packaged plugins, so that an
// application can offer its users what the pluginart command does.
//
//	in := &install.Installer{Manifest: "pluginart.toml", Approve: askUser}
//	plugin, err := in.Install(ctx, install.Request{Source: source, Key: key})
//
// It writes the manifest, its lock and the folder .pluginart beside them. A running
// host takes up the change when it reloads. Whatever fails, the plugin that was
// installed before still works.
package install

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"path/filepath"
	"slices"
	"time"

	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Errors that end in these leave it to the application to name its own remedy.
var (
	// ErrUnsigned is for a remote source with no key; see [Installer.AllowUnsigned].
	ErrUnsigned = errors.New("nothing shows who made the package")
	// ErrNoSandbox is for a machine that has none; see [Request.NoSandbox].
	ErrNoSandbox = errors.New("the plugin would have all of this user's rights")
	// ErrNotApproved is for an [Offer] that [Installer.Approve] did not accept.
	ErrNotApproved = errors.New("it was not approved")
	// ErrName is for a name that is taken or not allowed; see [Request.Name].
	ErrName = manifest.ErrName
)

// Installer manages the installed plugins of one manifest. Its methods may run at
// once, in any number of processes; they take turns.
type Installer struct {
	// Manifest is the manifest's path. [Installer.Install] makes the file if it is missing.
	Manifest string
	// Services are those that the application calls. A package that serves one under a
	// contract that the host would refuse is not installed.
	Services []*rpc.ServiceInfo
	// Approve is asked before a plugin is first installed, before another author or package
	// takes its place, and before it gets more rights or loses its sandbox. If it is nil, the answer is no.
	Approve func(context.Context, Offer) (bool, error)
	// AllowUnsigned accepts the index of a remote source that has no key.
	AllowUnsigned bool
	// Frozen makes it an error to change the manifest or the lock.
	Frozen bool

	// Progress, if not nil, is told how many of an archive's bytes have arrived.
	Progress func(plugin string, done, total int64)
	// Logger gets warnings. The default is [slog.Default].
	Logger *slog.Logger
	// Transport makes requests. The default is [http.DefaultTransport].
	Transport http.RoundTripper
	// StallTimeout is how long a server may be silent. The default is 30 seconds.
	StallTimeout time.Duration
}

// Request names a plugin to install. What it leaves empty stays as the manifest has it.
type Request struct {
	// Source is a folder, https://HOST/PATH or oci://REGISTRY/NAME. A login in it is used, and not kept.
	Source string
	// Version is a version or its beginning: "1.2" is the newest 1.2.x.
	Version string
	// Key is the author's public key, or the path of its file.
	Key string
	// Name is the plugin's name in the manifest. The default is the package's.
	Name string
	// Package is the name that the package must have. The default is any, at a first install.
	Package string
	// NoSandbox lets the plugin run with all of its user's rights.
	NoSandbox bool
}

// Plugin is a manifest's entry that has a source.
type Plugin struct {
	Name, Source string
	// Version is the lock's, or empty if the lock does not agree with the manifest.
	Version string
	// Previous is the version that was there before the method ran, or empty if none was.
	Previous string
}

// Install adds a plugin to the manifest, or changes the entry that it has, and gets its files.
func (in *Installer) Install(ctx context.Context, req Request) (Plugin, error) {
	s, err := in.begin(ctx, true)
	if err != nil {
		return Plugin{}, err
	}
	defer s.end(ctx)
	j, err := s.plan(ctx, req)
	if err != nil {
		return Plugin{}, err
	}
	return s.run(ctx, j)
}

// Sync gets the files that the lock pins, and brings the lock in line with the manifest.
// It uses the network only for what is missing. A plugin that fails does not stop the others.
func (in *Installer) Sync(ctx context.Context) ([]Plugin, error) { return in.each(ctx, nil, false) }

// Update is [Installer.Sync] that moves the named plugins, or all, to the newest version that the manifest allows.
func (in *Installer) Update(ctx context.Context, names ...string) ([]Plugin, error) {
	return in.each(ctx, names, true)
}

func (in *Installer) each(ctx context.Context, names []string, newest bool) (plugins []Plugin, err error) {
	s, err := in.begin(ctx, false)
	if err != nil {
		return nil, err
	}
	defer s.end(ctx)
	for _, name := range names {
		if p, err := s.manifest.Plugin(name); err != nil {
			return nil, err
		} else if p.Type != manifest.TypeInstalled {
			return nil, fmt.Errorf("%s: %s has no source to update it from", p.Pos, name)
		}
	}
	if err := s.tidyLock(ctx); err != nil {
		return nil, err
	}
	var errs []error
	for _, p := range sourced(s.manifest) {
		if len(names) > 0 && !slices.Contains(names, p.Name) || ctx.Err() != nil {
			continue
		}
		if plugin, err := s.run(ctx, &job{entry: p, newest: newest, spare: p.Optional}); p.Optional && errors.As(err, new(notForHere)) {
			s.log.WarnContext(ctx, "an optional plugin is left out", "error", err)
		} else if err != nil {
			errs = append(errs, err)
		} else {
			plugins = append(plugins, plugin)
		}
	}
	return plugins, errors.Join(append(errs, ctx.Err())...)
}

// Remove takes a plugin out of the manifest and the lock, and deletes the files that were installed for it.
func (in *Installer) Remove(ctx context.Context, name string) error {
	s, err := in.begin(ctx, false)
	if err != nil {
		return err
	}
	defer s.end(ctx)
	err = s.commit(ctx, func(text string, lock installed.Lock) (string, installed.Lock, error) {
		text, err := manifest.RemovePlugin(in.Manifest, text, name)
		return text, lock.With(name), err
	})
	if err == nil {
		s.removed = name
	}
	return err
}

// List returns the manifest's plugins that have a source. It reads only the manifest and the lock.
func (in *Installer) List() (plugins []Plugin, err error) {
	m, err := manifest.Load(in.Manifest)
	if err != nil || sourced(m) == nil {
		return nil, err
	}
	lock, _, err := installed.ReadLock(m)
	if err != nil {
		return nil, err
	}
	for _, p := range sourced(m) {
		plugin := Plugin{Name: p.Name, Source: shownSource(m, p)}
		if pin, err := lock.Find(p); err == nil {
			plugin.Version = pin.Version
		}
		plugins = append(plugins, plugin)
	}
	return plugins, nil
}

func sourced(m *manifest.Manifest) (plugins []*manifest.Plugin) {
	for i, p := range m.Plugins {
		if p.Type == manifest.TypeInstalled {
			plugins = append(plugins, &m.Plugins[i])
		}
	}
	return plugins
}

func shownSource(m *manifest.Manifest, p *manifest.Plugin) string { return shownPath(m.Dir, p.Source) }

// shownPath has a path from dir, if that is shorter. A URL stays as it is.
func shownPath(dir, path string) string {
	if rel, err := filepath.Rel(dir, path); err == nil && len(rel) < len(path) {
		return filepath.ToSlash(rel)
	}
	return path
}

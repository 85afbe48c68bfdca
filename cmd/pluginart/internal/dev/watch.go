package dev

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/project"
	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/manifest"
)

const (
	// A save is often several steps, so a look at the files waits for this much quiet,
	settle = 100 * time.Millisecond
	// but not for ever, as a command may be writing its log beside them.
	maxSettle = time.Second
)

// watcher tells when the contents of the sources change. Events only say when to
// look, so it does not matter how an editor saves, or if some events are lost.
type watcher struct {
	events   *fsnotify.Watcher
	manifest string
	roots    []string // folders searched for sources
	named    []string // further files
	known    map[string]version
}

// version is a file's digest, and what shows that it need not be read again.
type version struct {
	info   fs.FileInfo
	digest [sha256.Size]byte
}

func newWatcher(manifestPath string) (*watcher, error) {
	if _, err := os.Stat(manifestPath); err != nil {
		return nil, fmt.Errorf("read the manifest: %w", err)
	}
	events, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, fmt.Errorf("watch for changes: %w", err)
	}
	return &watcher{events: events, manifest: fspath.Real(manifestPath)}, nil
}

func (w *watcher) close() { _ = w.events.Close() }

// follow watches what a manifest names. The files of a schema that does not load stay as they were.
func (w *watcher) follow(m *manifest.Manifest) {
	w.roots = []string{project.SourceRoot(m)}
	for _, c := range m.Contracts {
		names := []string{c.Schema}
		if res, err := gen.Load(c); err == nil {
			names = res.Files
		}
		for _, name := range names {
			if name = fspath.Real(name); !slices.Contains(w.named, name) {
				w.named = append(w.named, name)
			}
		}
		for _, dir := range append([]string{filepath.Dir(c.Schema)}, c.Include...) {
			dir = fspath.Real(dir)
			if rel, err := filepath.Rel(w.roots[0], dir); (err != nil || !filepath.IsLocal(rel)) && !slices.Contains(w.roots, dir) {
				w.roots = append(w.roots, dir)
			}
		}
	}
}

// expect keeps what generate wrote from counting as a change.
func (w *watcher) expect(changes []gen.Change) {
	for _, c := range changes {
		if name := fspath.Real(c.Path); c.New == nil {
			delete(w.known, name)
		} else {
			w.known[name] = version{digest: sha256.Sum256(c.New)}
		}
	}
}

// scan returns a file that differs from the last scan, or "".
func (w *watcher) scan() (changed string, _ error) {
	files, err := w.watchAll()
	if err != nil {
		return "", err
	}
	now := map[string]version{}
	for _, name := range files {
		if v, err := w.versionOf(name); err == nil {
			now[name] = v
		}
	}
	for _, name := range slices.Concat(files, slices.Sorted(maps.Keys(w.known))) {
		v, listed := now[name]
		// A file that is there but not listed is no source, only something that generate wrote.
		if old := w.known[name]; v.digest != old.digest && (listed || old.info != nil) {
			changed = name
			break
		}
	}
	w.known = now
	return changed, nil
}

// watchAll returns the files, once each of their folders is watched.
func (w *watcher) watchAll() ([]string, error) {
	for {
		files := append([]string{w.manifest}, w.named...)
		var dirs []string
		for _, name := range files {
			dirs = append(dirs, filepath.Dir(name))
		}
		for _, root := range w.roots {
			sources, searched, err := project.Sources(root)
			if err != nil {
				return nil, fmt.Errorf("cannot watch the project: %w", err)
			}
			files, dirs = append(files, sources...), append(dirs, searched...)
		}
		before := len(w.events.WatchList())
		for _, dir := range dirs {
			if err := w.events.Add(dir); err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) {
				return nil, fmt.Errorf("watch %s: %w; the system's limit on watches or open files may be too low", dir, err)
			}
		}
		if len(w.events.WatchList()) <= before { // Otherwise a new folder may have gained files unseen.
			return files, nil
		}
	}
}

func (w *watcher) versionOf(name string) (version, error) {
	info, err := os.Stat(name)
	if err != nil || !info.Mode().IsRegular() {
		return version{}, fs.ErrNotExist
	}
	// Times are coarse, so a recent file can have changed again without showing it.
	if old := w.known[name]; old.info != nil && old.info.ModTime().Equal(info.ModTime()) && old.info.Size() == info.Size() && time.Since(info.ModTime()) > time.Minute {
		return old, nil
	}
	f, err := os.Open(name)
	if err != nil {
		return version{}, err
	}
	digest := sha256.New()
	_, err = io.Copy(digest, f)
	return version{info, [sha256.Size]byte(digest.Sum(nil))}, errors.Join(err, f.Close())
}

// wait returns the next file that changes, or "" when ctx ends.
func (w *watcher) wait(ctx context.Context) (string, error) {
	var quiet, overdue <-chan time.Time
	for {
		look := false
		select {
		case <-ctx.Done():
			return "", nil
		case <-w.events.Events:
		case <-w.events.Errors: //nolint:errcheck // Events were lost, which a look makes up for.
		case <-quiet:
			look = true
		case <-overdue:
			look = true
		}
		if !look {
			if quiet = time.After(settle); overdue == nil {
				overdue = time.After(maxSettle)
			}
			continue
		}
		if changed, err := w.scan(); changed != "" || err != nil {
			return changed, err
		}
		quiet, overdue = nil, nil
	}
}

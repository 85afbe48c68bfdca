package installed

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/userfile"
)

// Plugin is what the lock says a manifest's entry is. Equal values are the same package.
type Plugin struct {
	Version           string
	Dir               string // of its files, which may be missing
	DescriptionSHA256 string
	Err               error // why the lock does not say, with the remedy
}

// Resolve returns the manifest's plugins that have a source, by name.
func Resolve(m *manifest.Manifest) map[string]*Plugin {
	plugins := map[string]*Plugin{}
	read := sync.OnceValues(func() (Lock, error) {
		lock, _, err := ReadLock(m)
		return lock, err
	})
	for i, entry := range m.Plugins {
		if entry.Type != manifest.TypeInstalled {
			continue
		}
		p := &Plugin{Dir: filepath.Join(Store(m), entry.Name)}
		lock, err := read()
		if p.Err = err; err == nil {
			p.Err = p.resolve(m, lock, &m.Plugins[i])
		}
		plugins[entry.Name] = p
	}
	return plugins
}

func (p *Plugin) resolve(m *manifest.Manifest, lock Lock, entry *manifest.Plugin) error {
	pin, err := lock.Find(entry)
	if err != nil {
		return fmt.Errorf("%s: %w; run `pluginart install`", entry.Pos, err)
	}
	platform, err := pin.PlatformHere()
	if err != nil {
		return fmt.Errorf("%w; `pluginart update %s` looks for more", err, entry.Name)
	}
	p.Version, p.Dir, p.DescriptionSHA256 = pin.Version, filepath.Join(Store(m), pin.Folder(platform)), pin.Archives[platform].DescriptionSHA256
	return nil
}

// Files returns the plugin's files, not yet verified.
func (p *Plugin) Files() *Files { return &Files{Dir: p.Dir, DescriptionSHA256: p.DescriptionSHA256} }

// Starter prepares each start of an installed plugin. It is safe for concurrent use.
type Starter struct {
	plugin *Plugin
	files  *Files

	mu          sync.Mutex
	interpreter string
}

// Starter returns one that remembers what it has verified and found.
func (p *Plugin) Starter() *Starter { return &Starter{plugin: p, files: p.Files()} }

// Start is a command line whose files are verified. Until Release, no update deletes them.
type Start struct {
	Path    string
	Args    []string
	Release func()
}

// Prepare verifies the files, and finds any interpreter as seen from the folder dir.
func (s *Starter) Prepare(ctx context.Context, dir string) (*Start, error) {
	p := s.plugin
	if p.Err != nil {
		return nil, p.Err
	}
	if _, err := os.Stat(p.Dir); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("version %s is not installed in %s; run `pluginart install`, and reload a host that is running", p.Version, filepath.Dir(p.Dir))
	}
	d, err := s.files.Verify(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w; `pluginart install` restores the files of version %s", err, p.Version)
	}
	interpreter, err := s.find(ctx, d.Interpreter, dir)
	if err != nil {
		return nil, err
	}
	held, err := userfile.Use(filepath.Join(p.Dir, DescriptionFile))
	if err != nil {
		return nil, err
	}
	start := &Start{Release: func() { _ = held.Close() }}
	start.Path, start.Args = d.Command(p.Dir, interpreter)
	return start, nil
}

func (s *Starter) find(ctx context.Context, interpreter *Interpreter, dir string) (_ string, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, gone := os.Stat(s.interpreter); interpreter != nil && gone != nil {
		s.interpreter, err = interpreter.Find(ctx, dir)
	}
	return s.interpreter, err
}

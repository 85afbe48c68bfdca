package install

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"

	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/repository"
	"github.com/pluginart/pluginart/internal/userfile"
)

// session is one method's turn at the store. The manifest is locked only while
// it is written, so a download or a question holds up no other command.
type session struct {
	*Installer
	log    *slog.Logger
	store  string
	unlock func()

	// These are as last read or written.
	text     string
	manifest *manifest.Manifest
	lock     installed.Lock

	removed string // the plugin whose files go even if they are in use
}

func (in *Installer) begin(ctx context.Context, create bool) (*session, error) {
	m, err := manifest.Load(in.Manifest)
	if create && errors.Is(err, fs.ErrNotExist) {
		m, err = parse(in.Manifest, "")
	}
	if err != nil {
		return nil, err
	}
	s := &session{Installer: in, log: cmp.Or(in.Logger, slog.Default()), store: installed.Store(m)}
	if s.unlock, err = userfile.LockFolder(ctx, s.store); err != nil {
		return nil, err
	}
	if _, _, err := s.read(); err != nil {
		s.unlock()
		return nil, err
	}
	s.sweep(ctx)
	return s, nil
}

func (s *session) end(ctx context.Context) {
	s.prune(ctx)
	s.sweep(ctx)
	s.hideFromGit()
	s.unlock()
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func parse(path, text string) (*manifest.Manifest, error) {
	return manifest.Parse(path, cmp.Or(text, "version = 1"))
}

func (s *session) read() (manifestFile, lockFile *userfile.File, err error) {
	if manifestFile, err = manifest.Open(s.Manifest); err != nil {
		return nil, nil, err
	}
	m, err := parse(s.Manifest, manifestFile.Text)
	if err != nil {
		return nil, nil, err
	}
	lock, lockFile, err := installed.ReadLock(m)
	if err == nil {
		s.text, s.manifest, s.lock = manifestFile.Text, m, lock
	}
	return manifestFile, lockFile, err
}

func (s *session) open(source, dir string) (*repository.Repository, error) {
	return repository.Open(source, dir, repository.Options{Transport: s.Transport, Logger: s.log, Stall: s.StallTimeout})
}

// tidyLock drops the pins that no entry needs. If the lock is frozen, it lists every disagreement instead.
func (s *session) tidyLock(ctx context.Context) error {
	needed := func() (lock installed.Lock, problems []error) {
		for _, p := range sourced(s.manifest) {
			pin, err := s.lock.Find(p)
			if err != nil {
				// A pin that disagrees still says what would be a step backwards.
				pin, problems = s.lock.Named(p.Name), append(problems, fmt.Errorf("%s: %w", p.Pos, err))
			}
			if pin != nil {
				lock = append(lock, *pin)
			}
		}
		for _, pin := range s.lock {
			if kept := lock.Named(pin.Name); kept == nil || kept.Version != pin.Version || kept.Key != pin.Key {
				problems = append(problems, fmt.Errorf("%s: the lock has %s %s, which the manifest does not ask for", installed.LockPath(s.manifest), pin.Name, pin.Version))
			}
		}
		return lock, problems
	}
	lock, problems := needed()
	if s.Frozen && problems != nil {
		return errors.Join(append(problems, errFrozen)...)
	}
	if len(lock) == len(s.lock) {
		return nil
	}
	return s.commit(ctx, func(text string, _ installed.Lock) (string, installed.Lock, error) {
		lock, _ := needed()
		return text, lock, nil
	})
}

var errFrozen = errors.New("the manifest and the lock are frozen, so they cannot be brought in line; install once without that, and commit both")

// commit locks the manifest and the lock, reads them again, and saves what change makes of them.
func (s *session) commit(ctx context.Context, change func(text string, lock installed.Lock) (string, installed.Lock, error)) error {
	unlock, err := userfile.Lock(ctx, s.Manifest, installed.LockPath(s.manifest))
	if err != nil {
		return err
	}
	defer unlock()
	manifestFile, lockFile, err := s.read()
	if err != nil {
		return err
	}
	text, lock, err := change(s.text, s.lock)
	if err != nil {
		return err
	}
	m, err := parse(s.Manifest, text)
	if err != nil {
		return err
	}
	var writes []write
	newManifest, newLock := text != s.text, lock.String() != s.lock.String()
	if newManifest && newLock { // Two files cannot change at once, so the lock first agrees with both manifests.
		writes = append(writes, write{lockFile, union(s.lock, lock).String()})
	}
	if newManifest {
		writes = append(writes, write{manifestFile, text})
	}
	if newLock {
		writes = append(writes, write{lockFile, lock.String()})
	}
	if s.Frozen && writes != nil {
		return errFrozen
	}
	if err := installed.CheckLockUnderstood(lockFile.Text); newLock && err != nil {
		return fmt.Errorf("%s: %w", installed.LockPath(m), err)
	}
	if err := save(writes); err != nil {
		return err
	}
	s.text, s.manifest, s.lock = text, m, lock
	return nil
}

func union(old, next installed.Lock) installed.Lock {
	added := slices.DeleteFunc(slices.Clone(next), func(pin installed.Pin) bool {
		return slices.ContainsFunc(old, func(known installed.Pin) bool { return installed.Lock{known}.String() == installed.Lock{pin}.String() })
	})
	return slices.Concat(old, added)
}

type write struct {
	file *userfile.File
	text string
}

// afterWrite lets a test see each state that a kill could leave.
var afterWrite = func() {}

// save makes the writes in order, or takes them back.
func save(writes []write) (err error) {
	staged := make([]*userfile.Staged, len(writes))
	for i, w := range writes {
		if staged[i], err = w.file.Stage(w.text); err != nil {
			return err
		}
		defer staged[i].Discard()
	}
	for i := range writes {
		if err := staged[i].Commit(); err != nil {
			for _, w := range slices.Backward(writes[:i]) {
				err = errors.Join(err, w.file.Restore())
			}
			return err
		}
		afterWrite()
	}
	return nil
}

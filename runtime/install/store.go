package install

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/repository"
	"github.com/pluginart/pluginart/internal/userfile"
)

// scratchPrefix begins the name of whatever in the store is on its way in or out.
const scratchPrefix = ".scratch-"

// unpacked is a package whose files are verified.
type unpacked struct {
	*installed.Description
	at, place string
	wasThere  bool
}

func (s *session) scratch() string { return filepath.Join(s.store, scratchPrefix+rand.Text()[:8]) }

// fetch returns a pin's files from the store if they are sound there, and otherwise from the source.
func (s *session) fetch(ctx context.Context, j *job, pin *installed.Pin, platform string) (*unpacked, error) {
	item := repository.Item{Name: pin.Package, Version: pin.Version, Platform: platform, Archive: pin.Archives[platform]}
	u := &unpacked{place: filepath.Join(s.store, pin.Folder(platform))}
	verify := func(dir string) (err error) {
		u.at = dir
		u.Description, err = (&installed.Files{Dir: dir, DescriptionSHA256: item.DescriptionSHA256}).Verify(ctx)
		return err
	}
	err := verify(u.place)
	if u.wasThere = err == nil; !u.wasThere {
		if exists(u.place) && ctx.Err() == nil {
			s.log.WarnContext(ctx, "replacing damaged files", "plugin", pin.Name, "error", err)
		}
		dir := s.scratch()
		if err := s.download(ctx, j, item, dir); err != nil {
			return nil, err
		}
		if err := verify(dir); err != nil {
			return nil, fmt.Errorf("%s is not what its index says: %w", item.File(), err)
		}
	}
	if u.Name != pin.Package || u.Version != pin.Version || pin.Services != nil && !slices.Equal(u.Services, pin.Services) {
		return nil, fmt.Errorf("%s is not what its index says: it describes %.64q, version %.64q, or other services", item.File(), u.Name, u.Version)
	}
	return u, nil
}

func (s *session) download(ctx context.Context, j *job, item repository.Item, dir string) error {
	archive, err := os.Create(s.scratch())
	if err != nil {
		return err
	}
	defer func() { _, _ = archive.Close(), os.Remove(archive.Name()) }()
	var progress func(int64)
	if s.Progress != nil {
		progress = func(done int64) { s.Progress(j.entry.Name, done, item.Size) }
	}
	if err := j.source.Download(ctx, item, archive, progress); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o755); err != nil {
		return err
	}
	if err := repository.Unpack(ctx, archive, dir, item.UnpackedSize); err != nil {
		return fmt.Errorf("%s: %w", item.File(), err)
	}
	return nil
}

// place moves files to where hosts look for them.
func (s *session) place(u *unpacked) error {
	if u.wasThere {
		return nil
	}
	if exists(u.place) {
		if err := userfile.Rename(u.place, s.scratch()); err != nil {
			return err
		}
	}
	return userfile.Rename(u.at, u.place)
}

// keep marks a pin's files as the last that were in use, which pruning spares.
func (s *session) keep(pin *installed.Pin) {
	if platform, err := pin.PlatformHere(); err == nil {
		_ = os.Chtimes(filepath.Join(s.store, pin.Folder(platform)), time.Now(), time.Now()) // They may never have been fetched.
	}
}

// prune sets aside the packages that are not pinned. It spares those that run, and one earlier
// version of each plugin, which a host that has not reloaded may need to start again.
func (s *session) prune(ctx context.Context) {
	entries, _ := os.ReadDir(s.store) // What cannot be listed stays.
	var folders []os.FileInfo
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && isPackage(info.Name()) && !s.pins(info.Name()) {
			folders = append(folders, info)
		}
	}
	slices.SortFunc(folders, func(a, b os.FileInfo) int { return b.ModTime().Compare(a.ModTime()) })
	spared := map[string]bool{}
	for _, folder := range folders {
		name, _, _ := strings.Cut(folder.Name(), "@")
		path := filepath.Join(s.store, folder.Name())
		if _, absent := s.manifest.Plugin(name); absent == nil && !spared[name] {
			spared[name] = true
		} else if name == s.removed || !userfile.InUse(filepath.Join(path, installed.DescriptionFile)) {
			if err := os.Rename(path, s.scratch()); err != nil {
				s.log.WarnContext(ctx, "old files stay until the next install", "plugin", name, "error", err)
			}
		}
	}
}

func (s *session) pins(folder string) bool {
	return slices.ContainsFunc(s.lock, func(pin installed.Pin) bool {
		return slices.ContainsFunc(pin.Platforms(), func(platform string) bool { return strings.EqualFold(pin.Folder(platform), folder) })
	})
}

// sweep deletes what this session, or one that was killed, has left over.
func (s *session) sweep(ctx context.Context) {
	entries, _ := os.ReadDir(s.store) // What cannot be listed stays.
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), scratchPrefix) {
			continue
		}
		if err := os.RemoveAll(filepath.Join(s.store, entry.Name())); err != nil {
			s.log.WarnContext(ctx, "old files stay until the next install", "error", err)
		}
	}
}

// hideFromGit has .pluginart ignore itself once it holds a package. Until then it stays empty, so that it can go.
func (s *session) hideFromGit() {
	entries, _ := os.ReadDir(s.store) // What cannot be listed is not hidden.
	ignore := filepath.Join(filepath.Dir(s.store), ".gitignore")
	if !exists(ignore) && slices.ContainsFunc(entries, func(entry os.DirEntry) bool { return isPackage(entry.Name()) }) {
		_ = os.WriteFile(ignore, []byte("*\n"), 0o666) // The packages work without it.
	}
}

// isPackage tells the folder of a package from the rest of the store.
func isPackage(name string) bool { return strings.Contains(name, "@") }

func isDiskFull(err error) bool {
	if runtime.GOOS == "windows" {
		const handleDiskFull, diskFull = syscall.Errno(39), syscall.Errno(112)
		return errors.Is(err, handleDiskFull) || errors.Is(err, diskFull)
	}
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

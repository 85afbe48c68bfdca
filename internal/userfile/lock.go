package userfile

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	// lockName is a file that exists while its folder is locked. The lock is the
	// system's, so one that a killed process leaves holds nobody up.
	lockName = ".pluginart-busy"

	maxWait = 10 * time.Minute
)

var errBusy = errors.New("another process has the lock")

// Lock waits until no other process is changing these files, or others in their
// folders, and keeps them out until unlock. The folders must exist.
func Lock(ctx context.Context, paths ...string) (unlock func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, maxWait)
	defer cancel()
	dirs := make([]string, len(paths))
	for i, path := range paths {
		dirs[i] = filepath.Dir(target(path))
	}
	slices.Sort(dirs) // One order for all, so that two cannot wait for each other.
	var held []*os.File
	unlock = func() {
		for _, f := range held {
			release(f)
		}
		held = nil
	}
	for _, dir := range slices.Compact(dirs) {
		f, err := await(ctx, filepath.Join(dir, lockName))
		if err != nil {
			unlock()
			if cause, ok := errors.AsType[*fs.PathError](err); ok {
				err = cause.Err
			}
			return nil, fmt.Errorf("lock the folder %s: %w", dir, err)
		}
		held = append(held, f)
	}
	return unlock, nil
}

// LockFolder is [Lock] for the files of a folder, which it makes if that is missing.
// Unlock takes away the folders that it made, unless something has been put there.
func LockFolder(ctx context.Context, dir string) (_ func(), err error) {
	var unlock func()
	var made []string
	tidy := func() {
		for _, path := range made {
			_ = os.Remove(path) // It fails unless the folder is empty.
		}
		made = nil
	}
	const tries = 100 // Each holder before us may take the folder away.
	for range tries {
		if now := missing(dir); len(now) > len(made) {
			made = now
		}
		if err = os.MkdirAll(dir, 0o777); err == nil {
			unlock, err = Lock(ctx, filepath.Join(dir, "any"))
		}
		if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrExist) { // MkdirAll says the second of a folder that came and went.
			break
		}
	}
	if err != nil {
		tidy()
		return nil, err
	}
	return func() { unlock(); tidy() }, nil
}

// missing returns those of a folder and its parents that do not exist, the innermost first.
func missing(dir string) (dirs []string) {
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Lstat(dir); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		dirs = append(dirs, dir)
	}
	return dirs
}

func await(ctx context.Context, path string) (*os.File, error) {
	for pause := time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		if f, err := acquire(path); !errors.Is(err, errBusy) {
			return f, err
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("another command is still changing files there: %w", ctx.Err())
		case <-time.After(pause):
		}
	}
}

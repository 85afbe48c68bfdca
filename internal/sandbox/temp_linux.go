package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	tempPrefix = "pluginart-sandbox-"
	// lockDelay is far more than it takes a host to lock a folder that it has made.
	lockDelay = time.Minute
)

// tempFolder is a plugin's private folder. Its host keeps it locked, so that one which
// a killed host left behind can be told from one in use.
type tempFolder struct {
	path string
	lock *os.File
}

var sweepOnce sync.Once

func newTempFolder() (*tempFolder, error) {
	var errs []error
	for _, parent := range []string{os.TempDir(), "/tmp", "/dev/shm"} {
		t, err := makeTempFolder(parent)
		if err == nil {
			sweepOnce.Do(func() { go sweep(filepath.Dir(t.path)) })
			return t, nil
		}
		errs = append(errs, err)
	}
	return nil, fmt.Errorf("make the sandbox's temporary folder: %w; set TMPDIR to a folder that the host can write", errs[0])
}

func makeTempFolder(parent string) (t *tempFolder, err error) {
	t = new(tempFolder)
	if parent, err = filepath.Abs(parent); err != nil {
		return nil, err
	}
	if t.path, err = os.MkdirTemp(parent, tempPrefix); err != nil {
		return nil, err
	}
	if t.lock, err = os.Open(t.path); err != nil {
		return nil, errors.Join(err, os.Remove(t.path))
	}
	_ = unix.Flock(int(t.lock.Fd()), unix.LOCK_SH|unix.LOCK_NB) // Where there are no locks, sweep gets none either.
	return t, nil
}

func (t *tempFolder) remove() {
	defer closeFiles(t.lock)
	if os.RemoveAll(t.path) == nil {
		return
	}
	// The plugin may have made folders that their owner cannot read or write.
	_ = t.lock.Chmod(0o700)
	if root, err := os.OpenRoot(t.path); err == nil {
		_ = fs.WalkDir(root.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
			if err == nil && entry.IsDir() {
				_ = root.Chmod(name, 0o700)
			}
			return nil
		})
		_ = root.Close()
	}
	_ = os.RemoveAll(t.path) // What is left is for a later sweep.
}

// sweep removes this user's folders whose hosts are gone.
func sweep(parent string) {
	entries, _ := os.ReadDir(parent)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), tempPrefix) {
			continue
		}
		path := filepath.Join(parent, entry.Name())
		lock, err := os.OpenFile(path, unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
		if err != nil {
			continue
		}
		info, err := lock.Stat()
		if err == nil && int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid() && time.Since(info.ModTime()) > lockDelay &&
			unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB) == nil {
			(&tempFolder{path, lock}).remove()
		}
		closeFiles(lock)
	}
}

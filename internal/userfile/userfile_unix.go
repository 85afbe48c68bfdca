//go:build unix

package userfile

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

func acquire(path string) (*os.File, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o666)
	if errors.Is(err, fs.ErrPermission) {
		if theirs, openErr := os.Open(path); openErr == nil { // Another user made it.
			f, err = theirs, nil
		}
	}
	if err != nil {
		return nil, err
	}
	if err = flock(f, unix.LOCK_EX); err == nil {
		// The last holder may have removed the file after we opened it.
		ours, _ := f.Stat()
		if named, statErr := os.Stat(path); statErr == nil && os.SameFile(ours, named) {
			return f, nil
		}
		err = errBusy
	}
	_ = f.Close()
	return nil, err
}

func release(f *os.File) {
	_ = os.Remove(f.Name())
	_ = f.Close()
}

func flock(f *os.File, how int) error {
	err := unix.Flock(int(f.Fd()), how|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) || errors.Is(err, unix.EINTR) {
		return errBusy
	}
	return err
}

// Use opens a file for reading. Until it is closed, [InUse] says so in every process.
func Use(path string) (*os.File, error) {
	f, err := os.Open(path)
	if err == nil {
		_ = flock(f, unix.LOCK_SH) // A file system without locks can still be read.
	}
	return f, err
}

// InUse reports whether a process has the file from [Use].
func InUse(path string) bool {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }()
	return errors.Is(flock(f, unix.LOCK_EX), errBusy)
}

// Rename is [os.Rename] that, on Windows, waits a little for readers to let go.
func Rename(from, to string) error { return os.Rename(from, to) }

// isMountPoint reports whether a rename failed on a file that is mounted, as into a container.
func isMountPoint(err error) bool { return errors.Is(err, unix.EBUSY) }

// standIn gives f the owner and attributes of the old file, and reports whether it can take its place.
func standIn(f *os.File, path string, old fs.FileInfo) bool {
	stat, ok := old.Sys().(*syscall.Stat_t)
	if !ok || stat.Nlink > 1 {
		return false
	}
	if info, err := f.Stat(); err == nil {
		if now := info.Sys().(*syscall.Stat_t); (now.Uid != stat.Uid || now.Gid != stat.Gid) && f.Chown(int(stat.Uid), int(stat.Gid)) != nil {
			return unix.Access(path, unix.W_OK) != nil
		}
	}
	copyAttributes(f, path)
	return true
}

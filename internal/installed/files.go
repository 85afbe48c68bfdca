package installed

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/pluginart/pluginart/internal/textfile"
)

// settled is how long after a change a file's times can be relied on to show the next.
const settled = 2 * time.Second

// Files is an unpacked package. It is safe for concurrent use.
type Files struct {
	Dir               string
	DescriptionSHA256 string

	mu          sync.Mutex
	description *Description
	verified    map[string]stamp
	hashed      int64 // bytes, for tests
}

// stamp changes whenever a file does. A program can set the time of modification, but not that of change.
type stamp struct {
	size, modified, changed int64
	id                      uint64
}

// Verify fails unless the folder holds the files of the description and no others.
// It reads only those that it has not verified since they last changed.
func (f *Files) Verify(ctx context.Context) (*Description, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.describe(); err != nil {
		return nil, err
	}
	left := maps.Clone(f.description.Files)
	left[DescriptionFile] = f.DescriptionSHA256
	err := fs.WalkDir(os.DirFS(f.Dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err = errors.Join(err, ctx.Err()); err != nil || entry.IsDir() {
			return err
		}
		want, ok := left[name]
		delete(left, name)
		switch {
		case !ok:
			return fmt.Errorf("%s is not a part of the package", f.path(name))
		case !entry.Type().IsRegular():
			return fmt.Errorf("%s is no longer a plain file", f.path(name))
		}
		return f.verify(name, want)
	})
	if err == nil && len(left) > 0 {
		err = fmt.Errorf("%s is missing", f.path(slices.Min(slices.Collect(maps.Keys(left)))))
	}
	if err != nil {
		return nil, err
	}
	return f.description, nil
}

func (f *Files) path(name string) string { return filepath.Join(f.Dir, filepath.FromSlash(name)) }

func (f *Files) describe() error {
	if f.description != nil {
		return nil
	}
	path := f.path(DescriptionFile)
	if info, err := os.Lstat(path); err != nil || !info.Mode().IsRegular() { // Opening a pipe would block.
		return fmt.Errorf("%s is missing", path)
	}
	data, err := textfile.ReadBytes(path, maxDescriptionBytes)
	if err != nil {
		return err
	}
	if got := Digest(data); got != f.DescriptionSHA256 {
		return changed(path, got, f.DescriptionSHA256)
	}
	f.verified = map[string]stamp{}
	f.description, err = parseDescription(data)
	return err
}

func changed(path, got, want string) error {
	return fmt.Errorf("%s has changed: it has sha256 %s, but %.64s is pinned", path, got, want)
}

func (f *Files) verify(name, want string) error {
	file, err := os.Open(f.path(name))
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if d := f.description; name == d.Program && d.Interpreter == nil && info.Mode()&0o100 == 0 && runtime.GOOS != "windows" {
		return fmt.Errorf("%s is not executable", f.path(name))
	}
	now := stamp{size: info.Size(), modified: info.ModTime().UnixNano()}
	known := now.complete(file)
	if known && f.verified[name] == now {
		return nil
	}
	reliable := known && time.Since(time.Unix(0, now.changed)) > settled
	digest := sha256.New()
	n, err := io.Copy(digest, file)
	if f.hashed += n; err != nil {
		return err
	}
	if got := hex.EncodeToString(digest.Sum(nil)); got != want {
		return changed(f.path(name), got, want)
	}
	if reliable {
		f.verified[name] = now
	}
	return nil
}

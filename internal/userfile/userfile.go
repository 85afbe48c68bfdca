// Package userfile changes files that belong to the user: one process at a time,
// wholly or not at all, and in nothing but their text.
package userfile

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/pluginart/pluginart/internal/textfile"
)

// Edit locks a text file of at most limit bytes, reads it, and saves what change
// makes of its text. A file that is missing reads as empty.
func Edit(ctx context.Context, path string, limit int64, change func(text string) (string, error)) error {
	unlock, err := Lock(ctx, path)
	if err != nil {
		return err
	}
	defer unlock()
	file, err := Read(path, limit)
	if err != nil {
		return err
	}
	text, err := change(file.Text)
	if err != nil {
		return err
	}
	return file.Save(text)
}

// File is a text file as it was read. Whoever saves it holds its [Lock] from before the reading.
type File struct {
	Text string // as [textfile.Decode] gives it

	path string
	data []byte // nil if the file was missing
}

// Read reads a text file of at most limit bytes. One that is missing reads as empty.
func Read(path string, limit int64) (*File, error) {
	data, err := textfile.ReadBytes(path, limit)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &File{text, path, data}, nil
}

// Save replaces the file's text, in the encoding and with the line ends that it has.
func (f *File) Save(text string) error {
	staged, err := f.Stage(text)
	if err != nil {
		return err
	}
	return staged.Commit()
}

// Stage is [File.Save] up to its last step.
func (f *File) Stage(text string) (*Staged, error) {
	return Stage(f.path, textfile.Rewrite(f.data, text))
}

// Restore makes the file again what it was when it was read.
func (f *File) Restore() error {
	if f.data == nil {
		return os.Remove(target(f.path))
	}
	return f.Save(f.Text)
}

// Staged is a file's next contents, written beside it. By then a full disk or a
// missing permission has shown.
type Staged struct {
	path, temp string
	data       []byte
	inPlace    bool // a new file could not stand in for the old
}

// Stage prepares to give a file new bytes. A symbolic link stays and its target
// changes, and a file keeps its mode, owner, attributes and hard links.
func Stage(path string, data []byte) (*Staged, error) {
	s := &Staged{path: target(path), data: data}
	s.temp = filepath.Join(filepath.Dir(s.path), ".pluginart-"+rand.Text())
	if err := s.write(); err != nil {
		s.Discard()
		if cause, ok := errors.AsType[*fs.PathError](err); ok {
			err = cause.Err
		}
		return nil, &fs.PathError{Op: "write", Path: path, Err: err}
	}
	return s, nil
}

func (s *Staged) write() error {
	mode := fs.FileMode(0o666)
	old, err := os.Stat(s.path)
	if err == nil && !old.Mode().IsRegular() {
		return errors.New("not a regular file")
	} else if err == nil {
		mode = 0o600 // until it has the old file's
	}
	f, err := os.OpenFile(s.temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = f.Write(s.data)
	if err == nil && old != nil {
		s.inPlace = !standIn(f, s.path, old)
		err = errors.Join(f.Chmod(old.Mode()), f.Sync())
	}
	return errors.Join(err, f.Close())
}

// Commit puts the new contents in place, unless the file has them already.
func (s *Staged) Commit() error {
	defer s.Discard()
	if old, err := os.ReadFile(s.path); err == nil && bytes.Equal(old, s.data) {
		return nil
	}
	if !s.inPlace {
		if err := Rename(s.temp, s.path); !isMountPoint(err) {
			return err
		}
	}
	s.Discard() // Its room is needed.
	f, err := os.OpenFile(s.path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if _, err = f.Write(s.data); err == nil {
		err = errors.Join(f.Truncate(int64(len(s.data))), f.Sync())
	}
	return errors.Join(err, f.Close())
}

// Discard drops the new contents. After Commit it does nothing.
func (s *Staged) Discard() { _ = os.Remove(s.temp) }

// target returns the absolute path that writing to path would write, which need not exist.
func target(path string) string {
	const maxLinks = 40
	for range maxLinks {
		dir, name := filepath.Split(path)
		if !filepath.IsAbs(dir) && filepath.VolumeName(dir) == "" {
			wd, _ := os.Getwd()
			dir = wd + string(filepath.Separator) + dir // Join would undo a .. before the links are followed.
		}
		dir, err := filepath.EvalSymlinks(dir)
		if err != nil {
			break
		}
		link, err := os.Readlink(filepath.Join(dir, name))
		if err != nil {
			return filepath.Join(dir, name)
		}
		if path = link; !filepath.IsAbs(link) {
			path = dir + string(filepath.Separator) + link
		}
	}
	return path
}

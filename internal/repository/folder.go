package repository

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/pluginart/pluginart/internal/userfile"
)

// folder is a repository on this machine.
type folder string

func (f folder) path(name string) string { return filepath.Join(string(f), name) }

func (f folder) get(name string) (io.ReadCloser, error) {
	if info, err := os.Stat(string(f)); err == nil && !info.IsDir() {
		return nil, errors.New("it is a file; name the folder that holds " + indexFile)
	}
	switch info, err := os.Stat(f.path(name)); {
	case errors.Is(err, fs.ErrNotExist):
		return nil, errNotFound
	case err == nil && !info.Mode().IsRegular(): // Opening a pipe would block.
		return nil, fmt.Errorf("%s is not a plain file", name)
	}
	return os.Open(f.path(name))
}

func (f folder) readIndex(context.Context) (index, signature []byte, err error) {
	return readIndexFiles(f.get)
}

func (f folder) open(_ context.Context, item Item) (io.ReadCloser, error) { return f.get(item.File()) }

func (f folder) has(_ context.Context, item Item) (bool, error) {
	digest, _, err := digestFile(f.path(item.File()))
	return err == nil && digest == item.SHA256, nil
}

func (f folder) putArchive(_ context.Context, item Item, archive *os.File) error {
	temp := f.path(".pluginart-partial")
	out, err := os.Create(temp)
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(temp) }()
	_, err = io.Copy(out, archive)
	if err = errors.Join(err, out.Sync(), out.Close()); err != nil {
		return err
	}
	return userfile.Rename(temp, f.path(item.File()))
}

func (f folder) putIndex(_ context.Context, x, _ *Index) error {
	index, err := userfile.Stage(f.path(indexFile), x.data)
	if err != nil {
		return err
	}
	defer index.Discard()
	if x.signature != nil {
		signature, err := userfile.Stage(f.path(signatureFile), x.signature)
		if err == nil {
			err = signature.Commit()
		}
		if err != nil {
			return err
		}
	}
	return index.Commit()
}

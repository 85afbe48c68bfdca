package gen

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// transaction changes files, and remembers how to take each step back.
type transaction struct{ undo []func() error }

// apply first writes every new file beside its place, which is where a full
// disk or a missing permission shows, and then renames them in.
func apply(changes []Change) error {
	var tx transaction
	if err := tx.run(changes); err != nil {
		for _, undo := range slices.Backward(tx.undo) {
			if undoErr := undo(); !errors.Is(undoErr, fs.ErrNotExist) {
				err = errors.Join(err, undoErr)
			}
		}
		return err
	}
	for _, c := range changes {
		if c.New == nil {
			removeEmptyParents(c.Path)
		}
	}
	return nil
}

func (tx *transaction) run(changes []Change) error {
	steps := make([]func() error, len(changes))
	for i, c := range changes {
		var err error
		if steps[i], err = tx.prepare(c); err != nil {
			return fmt.Errorf("write %s: %w", Display(c.Path), err)
		}
	}
	for i, c := range changes {
		if err := steps[i](); err != nil {
			return err
		}
		tx.undo = append(tx.undo, func() error {
			if c.Old == nil {
				return os.Remove(c.Path)
			}
			return os.WriteFile(c.Path, c.Old, 0o666)
		})
	}
	return nil
}

// prepare does all of a change but its last step, which it returns.
func (tx *transaction) prepare(c Change) (func() error, error) {
	if c.New == nil {
		return func() error { return os.Remove(c.Path) }, nil
	}
	path := c.Path
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if err := tx.makeDir(filepath.Dir(path)); err != nil {
		return nil, err
	}
	temp := filepath.Join(filepath.Dir(path), ".pluginart-"+rand.Text())
	tx.undo = append(tx.undo, func() error { return os.Remove(temp) })
	err := os.WriteFile(temp, c.New, 0o666)
	if info, statErr := os.Stat(path); err == nil && statErr == nil {
		err = os.Chmod(temp, info.Mode().Perm())
	}
	return func() error { return os.Rename(temp, path) }, err
}

func (tx *transaction) makeDir(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || filepath.Dir(dir) == dir {
		return err
	}
	if err := tx.makeDir(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o777); err != nil {
		return err
	}
	tx.undo = append(tx.undo, func() error { return os.Remove(dir) })
	return nil
}

func removeEmptyParents(path string) {
	wd, _ := os.Stat(".")
	for dir := filepath.Dir(path); ; dir = filepath.Dir(dir) {
		if info, err := os.Lstat(dir); err != nil || !info.IsDir() || os.SameFile(info, wd) || os.Remove(dir) != nil {
			return
		}
	}
}

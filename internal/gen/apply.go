package gen

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/pluginart/pluginart/internal/userfile"
)

// Write makes a plan and writes it, with the user's files that it edits locked. If
// one has changed since it was read, the plan is made again.
func Write(ctx context.Context, makePlan func() (*Plan, error)) ([]Change, error) {
	const maxTries = 20
	for try := 1; ; try++ {
		p, err := makePlan()
		if err != nil {
			return nil, err
		}
		if changes, err := p.writeLocked(ctx); !errors.Is(err, errOvertaken) || try == maxTries {
			return changes, err
		}
	}
}

var errOvertaken = errors.New("another program keeps changing it")

func (p *Plan) writeLocked(ctx context.Context) ([]Change, error) {
	var edits []string
	for path, f := range p.files {
		if _, err := os.Stat(filepath.Dir(path)); f.role == edited && err == nil {
			edits = append(edits, path)
		}
	}
	unlock, err := userfile.Lock(ctx, edits...)
	if err != nil {
		return nil, err
	}
	defer unlock()
	for _, path := range edits {
		if now, _ := os.ReadFile(path); !bytes.Equal(now, p.seen[path]) { // A file that is missing was seen as empty.
			return nil, fmt.Errorf("%s: %w", Display(path), errOvertaken)
		}
	}
	return p.Write()
}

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
			return err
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
	if err := tx.makeDir(filepath.Dir(c.Path)); err != nil {
		return nil, fmt.Errorf("write %s: %w", Display(c.Path), err)
	}
	staged, err := userfile.Stage(Display(c.Path), c.New)
	if err != nil {
		return nil, err
	}
	tx.undo = append(tx.undo, func() error {
		staged.Discard()
		return nil
	})
	return staged.Commit, nil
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

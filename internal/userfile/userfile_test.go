package userfile

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return string(data)
}

func appendLine(ctx context.Context, path, line string) error {
	return Edit(ctx, path, 1<<20, func(text string) (string, error) { return text + line + "\n", nil })
}

func TestEditsAtOnceAreAllKeptAndLeaveNothingBehind(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "list")
	var editing sync.WaitGroup
	for i := range 20 {
		editing.Go(func() {
			if err := appendLine(t.Context(), path, fmt.Sprint(i)); err != nil {
				t.Error(err)
			}
		})
	}
	editing.Wait()
	if got := read(t, path); strings.Count(got, "\n") != 20 {
		t.Errorf("kept %q", got)
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 1 {
		t.Errorf("the folder holds %v", entries)
	}
}

func TestAWaitEndsWithItsContextAndALeftLockHoldsNobodyUp(t *testing.T) {
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, lockName), nil, 0o666))
	unlock, err := Lock(t.Context(), filepath.Join(dir, "a"), filepath.Join(dir, "b"))
	check(t, err)
	defer unlock()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if err := appendLine(ctx, filepath.Join(dir, "a"), "x"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestAnEditChangesOnlyTheText(t *testing.T) {
	dir := t.TempDir()
	path, other := filepath.Join(dir, "file"), filepath.Join(dir, "other")
	check(t, os.WriteFile(path, []byte("\uFEFFa\r\n"), 0o640))
	before, _ := os.Stat(path)
	check(t, appendLine(t.Context(), path, "b"))
	if after, _ := os.Stat(path); after.Mode() != before.Mode() {
		t.Errorf("the mode went from %v to %v", before.Mode(), after.Mode())
	}
	check(t, os.Link(path, other))
	check(t, appendLine(t.Context(), path, "c"))
	if got := read(t, other); got != "\uFEFFa\r\nb\r\nc\r\n" {
		t.Errorf("the hard link has %q", got)
	}
}

func TestAnEditGoesThroughALinkAndLocksItsTarget(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("links need a privilege")
	}
	path, link := filepath.Join(t.TempDir(), "file"), filepath.Join(t.TempDir(), "link")
	relative, _ := filepath.Rel(filepath.Dir(link), path)
	check(t, os.Symlink(relative, link))
	check(t, appendLine(t.Context(), link, "dangling"))
	check(t, Edit(t.Context(), link, 100, func(text string) (string, error) {
		_, err := os.Stat(filepath.Join(filepath.Dir(path), lockName))
		return text + "there\n", err
	}))
	if got, _ := os.Readlink(link); got != relative || read(t, path) != "dangling\nthere\n" {
		t.Errorf("the link is %q, and the file %q", got, read(t, path))
	}
}

func TestAFileIsInUseUntilItIsClosed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, nil, 0o666))
	f, err := Use(path)
	check(t, err)
	during := InUse(path)
	check(t, f.Close())
	if !during || InUse(path) {
		t.Errorf("in use: %v while open, %v after", during, InUse(path))
	}
}

// Package fspath computes paths that mean what they would to the system.
//
// Package filepath takes "link/.." for ".", where Unix goes to the parent of the
// link's target. These functions follow a link only where ".." leaves it, so that
// a path through "current" goes on meaning whatever that link points to.
package fspath

import (
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
)

// Join returns the clean path that path means from dir: itself, if it is absolute.
func Join(dir, path string) string {
	if filepath.IsAbs(path) || dir == "" {
		return Clean(path)
	}
	return Clean(dir + string(filepath.Separator) + path)
}

// Clean is [filepath.Clean], but the result names the same file.
func Clean(path string) string {
	if runtime.GOOS == "windows" || !strings.Contains(path, "..") { // Windows itself goes by the text.
		return filepath.Clean(path)
	}
	clean := "."
	if filepath.IsAbs(path) {
		clean = "/"
	}
	for name := range strings.SplitSeq(path, "/") {
		if name == ".." && isLink(clean) {
			if target, err := filepath.EvalSymlinks(clean); err == nil {
				clean = target
			}
		}
		clean = filepath.Join(clean, name)
	}
	return clean
}

func isLink(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.Mode()&fs.ModeSymlink != 0
}

// Abs is [filepath.Abs], but the result names the same file.
func Abs(path string) (string, error) {
	if runtime.GOOS == "windows" {
		return filepath.Abs(path)
	}
	if filepath.IsAbs(path) {
		return Clean(path), nil
	}
	wd, err := os.Getwd()
	if err != nil {
		return "", err
	}
	return Join(wd, path), nil
}

// Real returns path made absolute, with links followed in as much of it as exists.
func Real(path string) string {
	if abs, err := Abs(path); err == nil {
		path = abs
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(Real(parent), filepath.Base(path))
	}
	return path
}

// Rel returns a relative path that [Join] takes from dir to target, which are both absolute.
func Rel(dir, target string) (string, error) {
	rel, err := filepath.Rel(dir, target)
	if err != nil || filepath.IsLocal(rel) || runtime.GOOS == "windows" {
		return rel, err
	}
	direct, err := filepath.Rel(Real(dir), target)
	if Join(dir, rel) == filepath.Clean(target) && len(rel) <= len(direct) {
		return rel, nil
	}
	return direct, err
}

// Upwards returns the nearest folder, from the absolute dir upwards, that has an
// entry of that name. It goes as ".." does and, if that finds none, by the text of dir.
func Upwards(dir, name string) (string, bool) {
	for _, join := range []func(dir, path string) string{Join, func(dir, path string) string { return filepath.Join(dir, path) }} {
		for dir, below := dir, ""; dir != below; dir, below = join(dir, ".."), dir {
			// A broken link counts: going past it would pick another project's file.
			if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
				return dir, true
			}
		}
	}
	return "", false
}

// Package history reads contracts as they were in a git commit.
package history

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/fspath"
)

const gitTimeout = time.Minute

// revision is one commit of the repository whose work tree is root.
type revision struct{ root, commit string }

func git(ctx context.Context, dir, stdin string, args ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, gitTimeout)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, "git", args...)
	cmd.Dir, cmd.Stdin, cmd.Stderr, cmd.WaitDelay = dir, strings.NewReader(stdin), &stderr, time.Second
	// A hook runs with these set for the top folder, which would mislead git in any other.
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); name != "GIT_DIR" && name != "GIT_WORK_TREE" && name != "GIT_INDEX_FILE" {
			cmd.Env = append(cmd.Env, entry)
		}
	}
	out, err := cmd.Output()
	if text := strings.TrimSpace(stderr.String()); err != nil && text != "" {
		return nil, fmt.Errorf("git: %s", strings.TrimPrefix(text, "fatal: "))
	}
	return out, err
}

// open finds ref in the repository that holds the absolute folder dir.
func open(ctx context.Context, dir, ref string) (*revision, error) {
	top, err := git(ctx, dir, "", "rev-parse", "--show-toplevel")
	if err != nil {
		return nil, fmt.Errorf("cannot find a git repository at %s: %w", dir, err)
	}
	commit, err := git(ctx, dir, "", "rev-parse", "--quiet", "--verify", "--end-of-options", ref+"^{commit}")
	if err != nil {
		return nil, fmt.Errorf("git has no commit %q; in a shallow clone, fetch it first", ref)
	}
	return &revision{fspath.Real(strings.TrimSuffix(string(top), "\n")), strings.TrimSpace(string(commit))}, nil
}

// readFile returns a file of the commit. What git does not keep, because it is
// ignored or outside the repository, comes from the disk.
func (r *revision) readFile(ctx context.Context, path string) ([]byte, error) {
	dir, base := filepath.Split(path)
	full := filepath.Join(fspath.Real(dir), base)
	name, err := filepath.Rel(r.root, full)
	if err != nil || !filepath.IsLocal(name) {
		return os.ReadFile(path)
	}
	if sub := r.submodule(ctx, name); sub != nil {
		return sub.readFile(ctx, full)
	}
	out, err := git(ctx, r.root, r.commit+":"+filepath.ToSlash(name)+"\n", "cat-file", "--batch=%(objecttype)", "--follow-symlinks")
	if err != nil {
		return nil, err
	}
	if data, ok := bytes.CutPrefix(out, []byte("blob\n")); ok {
		return bytes.TrimSuffix(data, []byte("\n")), nil
	}
	if _, err := git(ctx, r.root, "", "check-ignore", "--quiet", "--", name); err == nil || bytes.HasPrefix(out, []byte("symlink ")) {
		return os.ReadFile(path)
	}
	return nil, &fs.PathError{Op: "read", Path: path, Err: fs.ErrNotExist}
}

// submodule returns the commit pinned for the submodule that holds name, or nil.
func (r *revision) submodule(ctx context.Context, name string) *revision {
	for dir := filepath.Dir(name); dir != "."; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(r.root, dir, ".git")); err != nil {
			continue
		}
		out, _ := git(ctx, r.root, "", "ls-tree", r.commit, "--", filepath.ToSlash(dir)) // On failure there is no such entry.
		if entry := strings.Fields(string(out)); len(entry) > 2 && entry[1] == "commit" {
			return &revision{filepath.Join(r.root, dir), entry[2]}
		}
	}
	return nil
}

package flatc

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/textfile"
)

// rejection is flatc's refusal of a schema, as opposed to a crash or a timeout.
type rejection struct{ reason string }

func (r *rejection) Error() string { return r.reason }

// compile runs flatc with flags and returns the files it wrote, by slash path.
//
// flatc is given clean copies, whose includes name exactly the files that we
// read. So it needs no -I, and cares for neither encodings nor paths.
func (c *Compiler) compile(ctx context.Context, loaded *idl.Result, flags ...string) (map[string][]byte, error) {
	dir, err := os.MkdirTemp("", "pluginart-flatc-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()

	root, err := stage(dir, loaded.Sources)
	if err != nil {
		return nil, fmt.Errorf("cannot copy the schema for flatc: %w", err)
	}
	// With -o, the generators for Lua and Nim write elsewhere or nowhere, and report success.
	out := filepath.Join(dir, "out")
	said, err := c.run(ctx, out, append(flags, "../"+root)...)
	if err == nil {
		return collect(out)
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == 1 {
		if reason := locatedError(said, loaded.Sources); reason != "" {
			return nil, &rejection{reason}
		}
	}
	if said != "" {
		err = fmt.Errorf("%w: %.300s", err, gist(said))
	}
	return nil, err
}

// stage writes source i into folder "source-i" and returns the root's path
// within dir. Only the root keeps its name, since outputs are named after it.
func stage(dir string, sources []*idl.Source) (string, error) {
	root := sources[len(sources)-1]
	paths := map[*idl.Source]string{}
	for i, source := range sources {
		stem := "included-" + strconv.Itoa(i)
		if source == root {
			stem = strings.TrimSuffix(filepath.Base(root.Path), filepath.Ext(root.Path))
		}
		paths[source] = fmt.Sprintf("source-%d/%s.fbs", i, stem)
	}
	for source, path := range paths {
		path = filepath.Join(dir, filepath.FromSlash(path))
		if err := os.Mkdir(filepath.Dir(path), 0o700); err != nil {
			return "", err
		}
		text := source.Rewrite(func(target *idl.Source) string { return "../" + paths[target] })
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			return "", err
		}
	}
	return paths[root], os.Mkdir(filepath.Join(dir, "out"), 0o700)
}

// errorLine matches "file:3: 7: error: text", and "file(3, 7): error: text" on Windows.
var errorLine = regexp.MustCompile(`(?m)^.*source-(\d+)[/\\].*?\.fbs[:(](\d+)[:,] *\d+\)?: error: (.*?)\r?$`)

// locatedError returns flatc's complaint about the schema, in terms of the user's files, or "".
func locatedError(said string, sources []*idl.Source) string {
	match := errorLine.FindStringSubmatch(said)
	if match == nil {
		return ""
	}
	i, err := strconv.Atoi(match[1])
	if err != nil || i >= len(sources) {
		return ""
	}
	return fmt.Sprintf("%s:%s: %s", sources[i].Path, match[2], match[3])
}

// gist drops the warnings and usage that flatc prints before an error, and puts the rest on one line.
func gist(said string) string {
	if i := strings.LastIndex(said, "error:"); i >= 0 {
		said = said[i+len("error:"):]
	}
	return strings.Join(strings.Fields(said), " ")
}

func collect(dir string) (map[string][]byte, error) {
	files, room := map[string][]byte{}, int64(maxOutputBytes)
	err := fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		files[path], err = textfile.ReadBytes(filepath.Join(dir, filepath.FromSlash(path)), room)
		room -= int64(len(files[path]))
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot read flatc's output: %w", err)
	}
	return files, nil
}

func rootPath(loaded *idl.Result) string { return loaded.Files[len(loaded.Files)-1] }

package project

import (
	"bytes"
	"cmp"
	"context"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/textfile"
)

const goListTimeout = 10 * time.Second

// notOfThePlugin matches the path of a test, or of the host that a new project has.
var notOfThePlugin = regexp.MustCompile(`^host/|(^|/)(tests?/|testdata/|test_[^/]*$)|[._]test\.\w+$`)

// editedSince returns a source of a plugin that is newer than its program, or "".
func editedSince(ctx context.Context, m *manifest.Manifest, p *manifest.Plugin) string {
	root := SourceRoot(m)
	_, builtAt := product(root, m, p)
	if builtAt.IsZero() {
		return ""
	}
	now := time.Now()
	newer := func(name string) bool {
		info, err := os.Stat(name)
		return err == nil && info.ModTime().After(builtAt) && !info.ModTime().After(now) // No build could catch up with the future.
	}
	files, _, _ := Sources(root) // Past the limit, those found so far will do.
	kind := slices.IndexFunc(sourceKinds, func(k sourceKind) bool { return k.builtBy(p.Build) })
	files = slices.DeleteFunc(files, func(name string) bool {
		return filepath.Ext(name) == ".fbs" || kind >= 0 && !sourceKinds[kind].has(name) || !newer(name)
	})
	if len(files) > 0 && isGoBuild(p.Build) { // Only now, since asking takes a moment.
		if compiled, err := goFiles(ctx, m.Dir, p.Build); err == nil {
			return first(compiled, newer)
		}
	}
	return first(files, func(name string) bool {
		rel, _ := filepath.Rel(root, name) // It was found there.
		return !notOfThePlugin.MatchString(filepath.ToSlash(rel))
	})
}

func first(names []string, ok func(string) bool) string {
	if i := slices.IndexFunc(names, ok); i >= 0 {
		return names[i]
	}
	return ""
}

// product returns the file below root that a plugin's build makes, and when it did. The
// time is zero if there is none, as when an interpreter runs the sources themselves.
func product(root string, m *manifest.Manifest, p *manifest.Plugin) (file string, builtAt time.Time) {
	file = p.Path
	if script := first(p.Args, isScript); script != "" {
		file = fspath.Join(cmp.Or(p.Dir, m.Dir), script)
	} else if _, err := os.Stat(file + ".exe"); err == nil && runtime.GOOS == "windows" {
		file += ".exe"
	}
	if len(p.Build) == 0 || !filepath.IsAbs(file) {
		return "", time.Time{}
	}
	file = fspath.Real(file)
	rel, err := filepath.Rel(root, file)
	info, statErr := os.Stat(file)
	top, _, nested := strings.Cut(filepath.ToSlash(rel), "/")
	if err != nil || statErr != nil || !filepath.IsLocal(rel) || nested && top[0] == '.' || isSource(filepath.ToSlash(rel)) || isLauncher(file) {
		return "", time.Time{}
	}
	builtAt = info.ModTime()
	if nested && nodeSources.has(file) { // The compiler rewrites only the modules that changed.
		_ = fs.WalkDir(os.DirFS(root), top, func(name string, entry fs.DirEntry, err error) error {
			if err == nil && entry.IsDir() && holdsNoSources(filepath.Join(root, name)) {
				return fs.SkipDir
			}
			if err == nil && nodeSources.has(name) && !isSource(name) {
				if info, err := entry.Info(); err == nil && info.ModTime().After(builtAt) {
					builtAt = info.ModTime()
				}
			}
			return nil
		})
	}
	return file, builtAt
}

// isLauncher reports whether a program is a short text, which can only hand over to other files.
func isLauncher(file string) bool {
	const maxBytes = 16 << 10
	data, err := textfile.ReadBytes(file, maxBytes)
	return err == nil && !nodeSources.has(file) && !bytes.Contains(data, []byte{0})
}

func isScript(arg string) bool {
	return !strings.HasPrefix(arg, "-") && slices.Contains([]string{".js", ".mjs", ".cjs", ".py", ".pyz"}, filepath.Ext(arg))
}

// markBuilt dates the programs that a build command found no need to write again.
func markBuilt(ctx context.Context, m *manifest.Manifest, command []string, began time.Time) {
	for _, p := range m.Plugins {
		if !slices.Equal(p.Build, command) {
			continue
		}
		if file, builtAt := product(SourceRoot(m), m, &p); file != "" && builtAt.Before(began) && editedSince(ctx, m, &p) != "" {
			_ = os.Chtimes(file, time.Time{}, began) // At worst there is a needless warning.
		}
	}
}

// goFiles returns the user's files that a "go build" command compiles or embeds.
func goFiles(ctx context.Context, dir string, build []string) ([]string, error) {
	const format = `{{if and .Module (or .Module.Main .Module.Replace)}}{{$dir := .Dir}}` +
		`{{range .GoFiles}}{{$dir}}/{{println .}}{{end}}{{range .CgoFiles}}{{$dir}}/{{println .}}{{end}}{{range .EmbedFiles}}{{$dir}}/{{println .}}{{end}}` +
		`{{println .Module.GoMod}}{{end}}`
	args := slices.Clone(build[2:])
	if from, to, _ := goOutput(args); from >= 0 {
		args = slices.Delete(args, from, to)
	}
	ctx, cancel := context.WithTimeout(ctx, goListTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, build[0], slices.Concat([]string{"list", "-e", "-deps", "-f", format}, args)...)
	cmd.Dir, cmd.WaitDelay = fspath.Real(dir), time.Second
	cmd.Env = append(cmd.Environ(), "GOPROXY=off")
	out, err := cmd.Output()
	return strings.Split(filepath.FromSlash(string(out)), "\n"), err
}

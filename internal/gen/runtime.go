package gen

import (
	"bytes"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pluginart/pluginart"
	"github.com/pluginart/pluginart/internal/textfile"
)

// lineComments says how each type of file that can hold the marker starts a comment.
var lineComments = map[string]string{
	".go": "//", ".s": "//", ".mod": "//", ".ts": "//", ".js": "//", ".py": "#", ".pyi": "#", ".toml": "#",
}

func isTest(name string) bool {
	return strings.HasSuffix(name, "_test.go") || strings.HasSuffix(name, ".test.ts")
}

// embedded returns a folder of the embedded runtimes, by path within it.
func embedded(dir string) (map[string][]byte, error) {
	files := map[string][]byte{}
	err := fs.WalkDir(pluginart.Runtimes, dir, func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !isTest(name) {
			files[strings.TrimPrefix(name, dir+"/")], err = pluginart.Runtimes.ReadFile(name)
		}
		return err
	})
	return files, err
}

// embeddedPackage is embedded with the licence added.
func embeddedPackage(dir string) (map[string][]byte, error) {
	files, err := embedded(dir)
	if err != nil {
		return nil, err
	}
	files["LICENSE"], err = pluginart.Runtimes.ReadFile("LICENSE")
	return files, err
}

// linkedBy returns a function that reports whether a project has the runtime's
// folder, or asks for it in one of the named files.
func linkedBy(runtimeDir string, names ...string) func(project string) bool {
	const maxBytes = 1 << 20
	return func(project string) bool {
		for _, name := range names {
			text, err := textfile.Read(filepath.Join(project, name), maxBytes)
			if err == nil && strings.Contains(strings.ReplaceAll(text, `\`, "/"), runtimeDir) {
				return true
			}
		}
		_, err := os.Stat(filepath.Join(project, runtimeDir))
		return err == nil
	}
}

// Summary has a line for each change, but one for all those to a copy of a runtime.
func Summary(changes []Change) (lines []string) {
	for _, c := range changes {
		line := c.String()
		for _, lang := range Languages {
			dir := string(filepath.Separator) + filepath.FromSlash(lang.RuntimeDir)
			if project, _, ok := strings.Cut(c.Path, dir+string(filepath.Separator)); ok {
				line = "wrote the runtime in " + Display(project+dir)
			}
		}
		if !slices.Contains(lines, line) {
			lines = append(lines, line)
		}
	}
	return lines
}

// AddRuntime plans the project's copy of a language's runtime.
func (p *Plan) AddRuntime(lang *Language, project string) error {
	files, err := lang.Runtime()
	if err != nil {
		return err
	}
	for name, data := range files {
		files[name] = stamp(name, withLF(data))
		if dir := filepath.Join(project, lang.RuntimeDir, path.Dir(name)); !slices.Contains(p.outputs, dir) {
			p.outputs = append(p.outputs, dir) // With no manifest, no record names an older copy's files.
		}
	}
	p.addAll(filepath.Join(project, lang.RuntimeDir), files)
	if lang.link == nil {
		return nil
	}
	return lang.link(p, project)
}

func stamp(name string, data []byte) []byte {
	comment, ok := lineComments[path.Ext(name)]
	if !ok || isMarked(data) || bytes.HasPrefix(data, []byte("#!")) {
		return data
	}
	return append([]byte(comment+" "+marker+"\n\n"), data...)
}

// hasRuntime reports whether the project uses a copy of the runtime that
// pluginart made, as opposed to none, or a clone in the same place.
func (p *Plan) hasRuntime(lang *Language, project string) bool {
	dir := filepath.Join(project, lang.RuntimeDir)
	if lang.linked != nil && !lang.linked(project) {
		return false
	}
	entries, err := os.ReadDir(dir)
	if err != nil || len(entries) == 0 {
		return lang.linked != nil
	}
	for _, entry := range entries {
		if data, err := os.ReadFile(filepath.Join(dir, entry.Name())); err == nil && isMarked(data) {
			return true
		}
	}
	return p.recorded.hasFilesIn(dir)
}

package gen

import (
	"bytes"
	"fmt"
	"io"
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

// Report prints a line for each change that was written, but one for all those to a copy of a runtime.
func Report(w io.Writer, changes []Change) {
	var lines []string
	for _, c := range changes {
		line := c.String() + vendorHint(c)
		if _, err := os.Stat(c.runtime); err == nil {
			line = "wrote the runtime in " + Display(c.runtime)
		} else if c.runtime != "" {
			line = "removed the runtime in " + Display(c.runtime)
		}
		if !slices.Contains(lines, line) {
			lines = append(lines, line)
			_, _ = fmt.Fprintln(w, line)
		}
	}
}

// AddRuntime plans the project's copy of a language's runtime.
func (p *Plan) AddRuntime(lang *Language, project string) error {
	files, err := lang.Runtime()
	if err != nil {
		return err
	}
	p.addCopy(filepath.Join(project, lang.RuntimeDir), files)
	if lang.link == nil {
		return nil
	}
	return lang.link(p, project)
}

func (p *Plan) addCopy(top string, files map[string][]byte) {
	for name, data := range files {
		files[name] = stamp(name, withLF(data))
		if dir := filepath.Join(top, path.Dir(name)); !slices.Contains(p.outputs, dir) {
			p.outputs = append(p.outputs, dir) // With no manifest, no record names an older copy's files.
		}
	}
	p.addAll(top, files)
	p.copies = append(p.copies, top)
}

// copyWith returns the folder of the copy of a runtime, present or former, that has the file.
func (p *Plan) copyWith(file string) string {
	const sep = string(filepath.Separator)
	for _, top := range p.copies {
		if strings.HasPrefix(file, top+sep) {
			return top
		}
	}
	for _, lang := range Languages {
		dir := sep + filepath.FromSlash(lang.RuntimeDir)
		if project, _, ok := strings.Cut(file, dir+sep); ok {
			return project + dir
		}
	}
	return ""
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

package project

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/manifest"
)

// maxEntries bounds a search for sources, in case a manifest lies at the top of a home folder.
const maxEntries = 100_000

// sourceKind is the files of one language, by extension or name, and the programs that build them.
type sourceKind struct{ files, builders string }

var (
	goSources     = sourceKind{".go go.mod", "go"}
	pythonSources = sourceKind{".py pyproject.toml requirements.txt", "python python3 py uv"}
	nodeSources   = sourceKind{".ts .mts .cts .js .mjs .cjs package.json tsconfig.json", "npm npx node tsc pnpm yarn bun"}
	sourceKinds   = []sourceKind{goSources, pythonSources, nodeSources, {".rs Cargo.toml", "cargo"}, {".c .cc .cpp .h .hpp .s", ""}}
)

func (k sourceKind) has(name string) bool {
	return slices.ContainsFunc(strings.Fields(k.files), func(s string) bool { return s == filepath.Ext(name) || s == filepath.Base(name) })
}

func (k sourceKind) builtBy(command []string) bool {
	return len(command) > 0 && slices.Contains(strings.Fields(k.builders), strings.TrimSuffix(strings.TrimSuffix(filepath.Base(command[0]), ".exe"), ".cmd"))
}

// SourceRoot returns the folder that holds a manifest's sources: its own, or that
// of the Go module around it if the go command builds a plugin.
func SourceRoot(m *manifest.Manifest) string {
	dir := fspath.Real(m.Dir)
	if root, ok := fspath.Upwards(dir, "go.mod"); ok && slices.ContainsFunc(m.Plugins, func(p manifest.Plugin) bool { return goSources.builtBy(p.Build) }) {
		return root
	}
	return dir
}

// Sources returns the schemas and source files below root, and the folders that it searched.
func Sources(root string) (files, dirs []string, err error) {
	entries := 0
	err = fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		full := filepath.Join(root, name)
		switch entries++; {
		case entries > maxEntries:
			return fmt.Errorf("%s holds more than the limit of %d files", root, maxEntries)
		case err != nil: // It has just gone, or no build could read it either.
		case entry.IsDir() && name != "." && holdsNoSources(full):
			return fs.SkipDir
		case entry.IsDir():
			dirs = append(dirs, full)
		case isSource(name):
			files = append(files, full)
		}
		return nil
	})
	return files, dirs, err
}

func holdsNoSources(dir string) bool {
	if name := filepath.Base(dir); name[0] == '.' || slices.Contains([]string{"node_modules", "__pycache__", "vendor"}, name) {
		return true
	}
	return slices.ContainsFunc([]string{"pyvenv.cfg", "CACHEDIR.TAG"}, func(sign string) bool {
		_, err := os.Lstat(filepath.Join(dir, sign))
		return err == nil
	})
}

// isSource takes a slash-separated path from the root.
func isSource(name string) bool {
	if path.Base(name)[0] == '.' { // Editors keep their locks and drafts so.
		return false
	}
	if pythonSources.has(name) || nodeSources.has(name) { // Their builds write files of the same types.
		return !slices.ContainsFunc(strings.Split(path.Dir(name), "/"), func(dir string) bool { return slices.Contains([]string{"bin", "build", "dist", "out"}, dir) })
	}
	return path.Ext(name) == ".fbs" || slices.ContainsFunc(sourceKinds, func(k sourceKind) bool { return k.has(name) })
}

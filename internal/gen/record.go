package gen

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/textfile"
)

const maxRecordBytes = 16 << 20

const recordHeader = "# " + marker + `
# Commit this list: it is how generate knows which files it may replace or remove.
`

// record lists what a manifest generated, by absolute path. A file that has no
// marker has its digest as the value.
type record map[string]string

func recordPath(manifestPath string) string {
	return strings.TrimSuffix(manifestPath, ".toml") + ".generated"
}

func digest(data []byte) string { return fmt.Sprintf("sha256:%x", sha256.Sum256(withLF(data))) }

// readRecord takes any line for a path. That is safe, even after a merge
// conflict, as a file is ours only if its marker or digest also says so.
func readRecord(path string) (record, error) {
	text, err := textfile.Read(path, maxRecordBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	r := record{path: ""}
	for line := range strings.Lines(text) {
		name, sum, _ := strings.Cut(strings.TrimSpace(line), "\t")
		if name != "" && !strings.HasPrefix(name, "# ") {
			r[fspath.Join(filepath.Dir(path), filepath.FromSlash(name))] = sum
		}
	}
	return r, nil
}

func (r record) hasFilesIn(dir string) bool {
	for path := range r {
		if strings.HasPrefix(path, dir+string(filepath.Separator)) {
			return true
		}
	}
	return false
}

// Record adds the list of the generated files planned so far, beside the manifest.
func (p *Plan) Record(manifestPath string) {
	var lines []string
	for path, f := range p.files {
		name, err := fspath.Rel(filepath.Dir(manifestPath), path)
		if f.role != generated || err != nil {
			continue
		}
		line := filepath.ToSlash(name)
		if !isMarked(f.data) {
			line += "\t" + digest(f.data)
		}
		lines = append(lines, line+"\n")
	}
	if len(lines) > 0 {
		slices.Sort(lines)
		p.add(recordPath(manifestPath), []byte(recordHeader+strings.Join(lines, "")), generated)
	}
}

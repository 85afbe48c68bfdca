package idl

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"unicode"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/textfile"
)

// loader parses a root file and, depth first, what it includes.
type loader struct {
	*report
	opts Options
	root string

	sources    []*Source // each after those it includes
	byPath     map[string]*Source
	byIdentity map[identity]*Source
	bytes      int
	incomplete bool // an include failed, so unknown names prove nothing
}

// identity is how flatc tells that two paths, or two copies, are one file.
type identity struct{ base, text string }

func newLoader(root string, opts Options) *loader {
	return &loader{
		report: &report{}, opts: opts, root: root,
		byPath: map[string]*Source{}, byIdentity: map[identity]*Source{},
	}
}

func (l *loader) add(path, text string) *Source {
	id := identity{filepath.Base(path), text}
	source, known := l.byIdentity[id]
	if !known {
		source = &Source{Path: path, text: text}
	}
	l.byIdentity[id], l.byPath[fspath.Clean(path)] = source, source
	if known {
		return source
	}
	parse(l.report, source)
	for _, inc := range source.includes {
		if l.full() {
			break
		}
		var err error
		if inc.target, err = l.include(filepath.Dir(fspath.Clean(path)), inc.path.text); err != nil {
			l.errorf(inc.path.place, "cannot include %q: %v", inc.path.text, err)
			l.incomplete = true
		}
	}
	l.sources = append(l.sources, source)
	return source
}

func (l *loader) include(from, name string) (*Source, error) {
	if strings.ContainsFunc(name, unicode.IsControl) {
		return nil, errors.New("a backslash starts an escape; write the path with /")
	}
	name = filepath.FromSlash(strings.ReplaceAll(name, `\`, "/"))
	folders := l.folders(from)
	for _, folder := range folders {
		path := fspath.Join(folder, name)
		if source := l.byPath[path]; source != nil {
			return source, nil
		}
		if len(l.byPath) >= maxFiles {
			return nil, fmt.Errorf("the schema has more than the limit of %d files", maxFiles)
		}
		text, err := l.read(path)
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
			continue
		}
		if err != nil {
			return nil, err
		}
		return l.add(path, text), nil
	}
	return nil, fmt.Errorf("no such file in %s (add folders with -I, or with include in the manifest)%s",
		strings.Join(folders, ", "), l.hint(filepath.ToSlash(name), slices.Values(l.neighbours(folders, name))))
}

func (l *loader) folders(from string) []string {
	var folders []string
	for _, folder := range slices.Concat([]string{from}, l.opts.Includes, []string{filepath.Dir(fspath.Clean(l.root))}) {
		if folder = fspath.Clean(folder); !slices.Contains(folders, folder) {
			folders = append(folders, folder)
		}
	}
	return folders
}

// neighbours lists the files beside those that an include of name could mean.
func (l *loader) neighbours(folders []string, name string) []string {
	if l.opts.ReadFile != nil {
		return nil
	}
	var names []string
	for _, folder := range folders {
		entries, _ := os.ReadDir(filepath.Dir(fspath.Join(folder, name))) // only for a hint
		for _, entry := range entries {
			names = append(names, filepath.ToSlash(filepath.Join(filepath.Dir(name), entry.Name())))
		}
	}
	return names
}

func (l *loader) read(path string) (string, error) {
	if l.bytes > maxTotalBytes {
		return "", errTooLarge
	}
	readFile := l.opts.ReadFile
	if readFile == nil {
		readFile = l.readDisk
	}
	data, err := readFile(path)
	if err != nil {
		return "", err
	}
	if len(data) > maxFileBytes {
		return "", fmt.Errorf("%s is larger than the limit of %d bytes", path, maxFileBytes)
	}
	if l.bytes += len(data); l.bytes > maxTotalBytes {
		return "", errTooLarge
	}
	if len(data) >= 8 && string(data[4:8]) == "BFBS" {
		return "", fmt.Errorf("%s is a compiled schema; give the .fbs text", path)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

var errTooLarge = fmt.Errorf("the files together are larger than the limit of %d bytes", maxTotalBytes)

// readDisk lets the user name a pipe as the root, but not a schema include one: it could block for ever.
func (l *loader) readDisk(path string) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && path != l.root && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	return textfile.ReadBytes(path, maxFileBytes)
}

package registry

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/fspath"
)

const (
	// headBytes of each file are read. With its size and times that is enough, and
	// costs a launch far less than a digest of the whole program.
	headBytes = 64 << 10
	// maxWalked bounds the search for the sources of a script.
	maxWalked = 5000
)

var (
	interpreter = regexp.MustCompile(`^(?i)(python[\d.]*|py|pypy[\d.]*|uv|node|nodejs|npx|tsx|deno|bun|ruby|perl|sh|bash)(\.exe|\.cmd)?$`)
	source      = regexp.MustCompile(`(?i)\.(py|pyz|[cm]?js|[cm]?ts|rb|pl|sh)$`)
	// launcher matches the start of a Python project's launcher, for Unix or Windows, and gives the way up to the project.
	launcher = regexp.MustCompile(`^(?:#!/bin/sh\r?\n"exec" "\$\{0%/\*\}/|@"%~dp0)((?:\.\.[/\\])*)\.venv[/\\]`)
)

// Program is what decides how a plugin behaves.
type Program struct {
	Path string // already looked up
	Args []string
	Env  map[string]string
	Dir  string // the working folder
}

// Fingerprint returns a text that changes when the program does: its file, its
// arguments and the files they name, its environment, and for a script the
// sources in its own folder or project, and in its working folder.
func Fingerprint(p Program) (string, error) {
	d := digest{Hash: sha256.New()}
	d.add(p.Path, p.Args, p.Dir)
	for _, name := range slices.Sorted(maps.Keys(p.Env)) {
		d.add(name, p.Env[name])
	}
	head, err := d.addFile(p.Path)
	if err != nil {
		return "", err
	}
	var roots []string
	if match := launcher.FindSubmatch(head); match != nil {
		roots = append(roots, above(filepath.Dir(p.Path), bytes.Count(match[1], []byte(".."))))
	} else if bytes.HasPrefix(head, []byte("#!")) {
		roots = append(roots, filepath.Dir(p.Path))
	}
	for _, arg := range p.Args {
		path := p.fileIn(arg)
		if _, err := d.addFile(path); err == nil && source.MatchString(path) {
			roots = append(roots, sourcesOf(path))
		}
	}
	if p.Dir != "" && (len(roots) > 0 || interpreter.MatchString(filepath.Base(p.Path))) {
		roots = append(roots, p.Dir)
	}
	slices.Sort(roots)
	for _, root := range slices.Compact(roots) {
		d.addSources(root)
	}
	return fmt.Sprintf("%x", d.Sum(nil)), nil
}

// above returns the folder that the system reaches from dir by going up, which is
// not the one that the name suggests if dir is a link.
func above(dir string, levels int) string {
	up := strings.Repeat(string(filepath.Separator)+"..", levels)
	named := filepath.Clean(dir + up)
	reached, err := os.Stat(dir + up)
	if info, _ := os.Stat(named); err == nil && !os.SameFile(info, reached) {
		if resolved, err := filepath.EvalSymlinks(dir); err == nil {
			return filepath.Clean(resolved + up)
		}
	}
	return named
}

// sourcesOf returns the folder that holds a script and what it imports: its own, or
// the one that its Node package is compiled into.
func sourcesOf(script string) string {
	for dir := filepath.Dir(script); dir != filepath.Dir(dir) && !isPackage(dir); dir = filepath.Dir(dir) {
		if slices.Contains([]string{"dist", "build", "out", "lib", "src"}, filepath.Base(dir)) && isPackage(filepath.Dir(dir)) {
			return dir
		}
	}
	return filepath.Dir(script)
}

func isPackage(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, "package.json"))
	return err == nil
}

// fileIn returns the path that an argument names, if it names one.
func (p Program) fileIn(arg string) string {
	if _, value, ok := strings.Cut(arg, "="); ok && strings.HasPrefix(arg, "-") {
		arg = value
	}
	if filepath.IsAbs(arg) {
		return arg
	}
	return fspath.Join(p.Dir, arg)
}

type digest struct {
	hash.Hash
	walked int
}

func (d *digest) add(values ...any) { _, _ = fmt.Fprintf(d, "%#v\n", values) }

// addStamp adds what the file system says of a regular file.
func (d *digest) addStamp(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() { // Opening a pipe would block.
		return fmt.Errorf("%s is not a file", path)
	}
	d.add(path, info.Size(), info.ModTime().UnixNano(), changeStamp(path))
	return nil
}

// addFile also adds the file's head, which tells apart writes within one clock tick.
func (d *digest) addFile(path string) (head []byte, err error) {
	if err := d.addStamp(path); err != nil {
		return nil, err
	}
	if f, err := os.Open(path); err == nil { // A program may be executable and not readable.
		head, _ = io.ReadAll(io.LimitReader(f, headBytes))
		_ = f.Close()
	}
	_, _ = d.Write(head)
	return head, nil
}

func (d *digest) addSources(root string) {
	// With the separator, a root that is a link is followed.
	_ = filepath.WalkDir(root+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
		d.walked++
		switch {
		case d.walked > maxWalked:
			d.add(rand.Text()) // What cannot be watched counts as changed.
			return fs.SkipAll
		case err != nil: // What we cannot read, the plugin cannot either.
		case entry.IsDir() && filepath.Clean(path) != filepath.Clean(root) && holdsNoSources(path):
			return fs.SkipDir
		case source.MatchString(path):
			_ = d.addStamp(path)
		}
		return nil
	})
}

// holdsNoSources reports whether a folder is hidden, or holds installed packages.
func holdsNoSources(dir string) bool {
	name := filepath.Base(dir)
	return strings.HasPrefix(name, ".") || slices.Contains([]string{"node_modules", "__pycache__", "site-packages", "vendor"}, name)
}

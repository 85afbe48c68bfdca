// Package discover finds the programs that match a pattern, and names each as a plugin.
package discover

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/fspath"
)

const (
	maxName = 64
	// MaxPrograms bounds what one pattern finds, since a host would start them all.
	MaxPrograms = 1024
)

var (
	// What lies beside programs, and on some file systems has their execute bit.
	companion = regexp.MustCompile(`(?i)^(readme|licen[cs]e|copying|notice|changelog|sha\d+sums|checksums?)($|[._-])|^[.#]|~$|` +
		`\.(sha\d*(sum)?|md5|sig|minisig|asc|pem|pub|md|txt|rst|html|pdf|json|toml|ya?ml|ini|conf|cfg|log|lock|fbs|map|` +
		`zip|tar|t?gz|xz|bz2|zst|so|dll|dylib|pdb|bak|old|orig|new|tmp|swp|part|download|crdownload|disabled)$`)
	windowsProgram = regexp.MustCompile(`(?i)\.(exe|com|cmd|bat)$`)
	programHeader  = regexp.MustCompile("^(#!|\x7fELF|MZ)")
	unfit          = regexp.MustCompile(`[^A-Za-z0-9._-]+`)
)

// Program is a match.
type Program struct {
	// Name is what the wildcards stand for, made a valid name that no other match has.
	Name string
	// Path is absolute, with links left as they are.
	Path string
}

// Check fails unless the pattern is one that [Find] takes.
func Check(pattern string) error {
	_, wild := split(pattern)
	if _, err := path.Match(wild, ""); err != nil || !fs.ValidPath(cmp.Or(wild, ".")) {
		return fmt.Errorf(`%.200q is not a pattern: close each "[", and put no "." or ".." or empty name after a wildcard`, pattern)
	}
	if wild == "" {
		return fmt.Errorf(`%.200q has no wildcard; write one as in "plugins/*"`, pattern)
	}
	return nil
}

// split parts a pattern before its first name that has a wildcard. Either slash separates.
func split(pattern string) (folder, wild string) {
	pattern = strings.ReplaceAll(pattern, `\`, "/")
	first := strings.IndexAny(pattern, "*?[")
	if first < 0 {
		return pattern, ""
	}
	at := strings.LastIndexByte(pattern[:first], '/') + 1
	return pattern[:at], pattern[at:]
}

// Find returns the programs that match, sorted by name. A relative pattern starts from
// dir, which is absolute. A folder that does not exist holds none.
func Find(dir, pattern string) ([]Program, error) {
	if err := Check(pattern); err != nil {
		return nil, err
	}
	folder, wild := split(pattern)
	folder = fspath.Join(dir, filepath.FromSlash(cmp.Or(folder, ".")))
	if _, err := os.ReadDir(folder); err != nil && !errors.Is(err, fs.ErrNotExist) { // Glob would take it for empty.
		return nil, fmt.Errorf("look for %s: %w", pattern, err)
	}
	matches, _ := fs.Glob(os.DirFS(folder), wild) // The pattern is checked.
	if runtime.GOOS == "windows" && !strings.HasSuffix(wild, "*") {
		more, _ := fs.Glob(os.DirFS(folder), wild+".exe")
		matches = append(matches, more...)
	}
	prefix, suffix := wild[:strings.IndexAny(wild, "*?[")], wild[strings.LastIndexAny(wild, "*?]")+1:]
	var programs []Program
	for _, match := range matches {
		file := filepath.Join(folder, filepath.FromSlash(match))
		if !strings.Contains("/"+match, "/.") && isProgram(file) {
			rest := strings.TrimSuffix(windowsProgram.ReplaceAllString(match, ""), windowsProgram.ReplaceAllString(suffix, ""))
			programs = append(programs, Program{strings.TrimPrefix(rest, prefix), file})
		}
	}
	if len(programs) > MaxPrograms {
		return nil, fmt.Errorf("%s matches %d programs, past the limit of %d", pattern, len(programs), MaxPrograms)
	}
	mendNames(programs, folder)
	slices.SortFunc(programs, func(a, b Program) int { return cmp.Compare(a.Name, b.Name) })
	return programs, nil
}

// isProgram is false only for what plainly is none. One that merely lacks its execute
// bit is found, so that its failed start tells the user.
func isProgram(file string) bool {
	info, err := os.Stat(file)
	switch {
	case err != nil || !info.Mode().IsRegular() || companion.MatchString(filepath.Base(file)):
		return false
	case runtime.GOOS == "windows":
		return windowsProgram.MatchString(file)
	case info.Mode()&0o111 != 0:
		return true
	}
	f, err := os.Open(file)
	if err != nil {
		return false
	}
	defer f.Close() //nolint:errcheck // It was only read.
	head, _ := io.ReadAll(io.LimitReader(f, 4))
	return programHeader.Match(head) || string(head) == "\xcf\xfa\xed\xfe" || string(head) == "\xca\xfe\xba\xbe" // Mach-O
}

// mendNames keeps the names that are valid. Another gets a digest of its file's name
// if what is valid of it is empty, too long or taken.
func mendNames(programs []Program, folder string) {
	taken := map[string]bool{}
	var unnamed []*Program
	for i := range programs {
		if p := &programs[i]; p.Name != "" && p.Name == valid(p.Name) && len(p.Name) <= maxName && !taken[p.Name] {
			taken[p.Name] = true
		} else {
			unnamed = append(unnamed, p)
		}
	}
	for _, p := range unnamed {
		p.Name = strings.TrimRight(valid(cmp.Or(p.Name, filepath.Base(p.Path))), "-")
		if p.Name == "" || len(p.Name) > maxName || taken[p.Name] {
			digest := sha256.Sum256([]byte(filepath.ToSlash(strings.TrimPrefix(p.Path, folder))))
			p.Name = fmt.Sprintf("%.55s-%x", cmp.Or(p.Name, "plugin"), digest[:4])
		}
		taken[p.Name] = true
	}
}

func valid(name string) string { return strings.TrimLeft(unfit.ReplaceAllString(name, "-"), "._-") }

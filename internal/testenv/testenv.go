// Package testenv finds what tests need from outside the repository. A test
// that lacks something skips and says so; in CI it fails.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// Missing skips the test, or fails it if CI is set.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("%s is missing, and CI must have it", what)
	}
	t.Skipf("skipped: %s is missing", what)
}

// Root returns the folder of the repository.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Dir(filepath.Dir(filepath.Dir(file)))
}

// Tool returns the path of a program, from .tools/bin or PATH. Under -short it skips the test.
func Tool(t testing.TB, name string) string {
	Slow(t)
	t.Helper()
	for _, candidate := range []string{filepath.Join(Root(), ".tools", "bin", name), name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, name)
	return ""
}

// CorpusRoot is one root schema of the corpus.
type CorpusRoot struct {
	Name     string // path inside the corpus
	Path     string
	Includes []string
	FlatcOK  bool // flatc 2.0.8 accepts it
}

// Corpus returns the folder of real schemas that PLUGINART_CORPUS names.
func Corpus(t testing.TB) string {
	Slow(t)
	t.Helper()
	dir := os.Getenv("PLUGINART_CORPUS")
	if dir == "" {
		Missing(t, "the schema corpus (PLUGINART_CORPUS)")
	}
	return dir
}

// CorpusRoots lists the schemas in the corpus's roots.tsv.
func CorpusRoots(t testing.TB) []CorpusRoot {
	t.Helper()
	dir := Corpus(t)
	data, err := os.ReadFile(filepath.Join(dir, "roots.tsv"))
	if err != nil {
		t.Fatal(err)
	}
	var roots []CorpusRoot
	for _, line := range strings.Split(strings.TrimSpace(string(data)), "\n")[1:] {
		columns := strings.Split(line, "\t")
		root := CorpusRoot{Name: columns[0], Path: filepath.Join(dir, columns[0]), FlatcOK: columns[2] == "ok"}
		for _, include := range strings.FieldsFunc(columns[1], func(r rune) bool { return r == ',' || r == ' ' }) {
			if include != "." {
				root.Includes = append(root.Includes, filepath.Join(dir, include))
			}
		}
		roots = append(roots, root)
	}
	return roots
}

// Slow skips the test under -short.
func Slow(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("skipped: too slow for -short")
	}
}

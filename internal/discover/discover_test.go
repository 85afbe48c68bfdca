package discover_test

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/discover"
	"github.com/pluginart/pluginart/internal/manifest"
)

// tree makes executable files, with ".exe" in place of "!" where the system wants that.
func tree(t *testing.T, files ...string) string {
	dir := filepath.Join(t.TempDir(), "a [folder]")
	for _, file := range files {
		file = filepath.Join(dir, strings.ReplaceAll(file, "!", map[string]string{"windows": ".exe"}[runtime.GOOS]))
		if err := os.MkdirAll(filepath.Dir(file), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(file, []byte("#!/bin/sh\n"), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func wantNames(t *testing.T, dir, pattern, want string) {
	t.Helper()
	programs, err := discover.Find(dir, pattern)
	var names []string
	for _, p := range programs {
		if _, err := os.Stat(p.Path); err != nil || manifest.CheckName(p.Name) != nil {
			t.Errorf("%s: found %+v", pattern, p)
		}
		names = append(names, p.Name)
	}
	if got := strings.Join(names, " "); err != nil || !regexp.MustCompile("^"+want+"$").MatchString(got) {
		t.Errorf("%s: got %q, %v; want %q", pattern, got, err, want)
	}
}

func TestAMatchIsNamedByWhatTheWildcardsStandFor(t *testing.T) {
	dir := tree(t, "p/lint-b!", "p/lint-a!", "p/other!", "p/x-rule!", "d/one/run!", "d/two/run!", "d/.hidden/run!")
	for pattern, want := range map[string]string{
		"p/lint-*": "a b", `p\lint-?`: "a b", "p/*-rule": "x", "d/*/run": "one two", "d/../p/lint-[a]": "a", "absent/*": "",
	} {
		wantNames(t, dir, pattern, want)
	}
}

func TestWhatIsPlainlyNoProgramIsSkipped(t *testing.T) {
	dir := tree(t, "x!", "x.sha256", "x.tar.gz", "x~", "x.minisig", "README", "Readme.md", "LICENSE", ".x.swp", "folder/inner!", "readmes!")
	want := "readmes x"
	if runtime.GOOS != "windows" {
		for name, text := range map[string]string{"notes": "hello", "downloaded": "\x7fELF"} {
			if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		if os.Symlink("x", filepath.Join(dir, "linked")) != nil || os.Symlink("gone", filepath.Join(dir, "dangling")) != nil {
			t.Fatal("cannot make links")
		}
		want = "downloaded linked " + want
	}
	wantNames(t, dir, "*", want)
}

func TestAnyFileNameGivesAValidNameOfItsOwn(t *testing.T) {
	long := strings.Repeat("n", 70)
	dir := tree(t, "l-!", "l-a b!", "l-a-b!", "l-_x (1)!", "l-日本!", "l-中国!", "l-"+long+"1!", "l-"+long+"2!")
	const digest = "-[0-9a-f]{8}"
	wantNames(t, dir, "l-*", "a-b a-b"+digest+` l(-\.exe)? (n{55}`+digest+" ){2}(plugin"+digest+" ){2}x-1")
}

func TestABadPatternOrFolderIsAnError(t *testing.T) {
	dir := tree(t, "file")
	for pattern, want := range map[string]string{"p/lint": "no wildcard", "p/[a": "not a pattern", "*/../x": "not a pattern", "*/": "not a pattern", "": "no wildcard"} {
		if _, err := discover.Find(dir, pattern); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v", pattern, err)
		}
	}
	if _, err := discover.Find(dir, "file/*"); err == nil && runtime.GOOS != "windows" {
		t.Error("a file passed for an empty folder")
	}
}

//go:build unix

package fspath

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// tree has project/app/sub, with links to it from elsewhere/app and to project from current.
func tree(t *testing.T) string {
	top := Real(t.TempDir())
	for _, err := range []error{
		os.MkdirAll(top+"/project/app/sub", 0o777),
		os.Mkdir(top+"/elsewhere", 0o777),
		os.Symlink("../project/app", top+"/elsewhere/app"),
		os.Symlink(top+"/project", top+"/current"),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	return top
}

func TestALinkIsFollowedOnlyWhereItIsLeft(t *testing.T) {
	top := tree(t)
	for _, c := range [][3]string{
		{"/elsewhere/app", "../out/new", "/project/out/new"},
		{"/elsewhere/app", "sub/../x", "/elsewhere/app/x"},
		{"/elsewhere", "app/sub/../../x", "/project/x"},
		{"/current/app", "../bin/x", "/current/bin/x"},
		{"/project", "missing/../a..b", "/project/a..b"},
		{"/project", top + "/elsewhere/app/..", "/project"},
	} {
		if got := Join(top+c[0], c[1]); got != top+c[2] {
			t.Errorf("%s from %s is %s, want %s", c[1], c[0], got, c[2])
		}
		t.Chdir(top + c[0])
		if got, err := Abs(c[1]); err != nil || got != top+c[2] {
			t.Errorf("%s in %s is %s (%v), want %s", c[1], c[0], got, err, c[2])
		}
	}
}

func TestPathsMeanWhatTheyDoToTheSystem(t *testing.T) {
	top := tree(t)
	t.Chdir(top + "/elsewhere/app")
	walk := rapid.Custom(func(t *rapid.T) string {
		path := "."
		for _, name := range rapid.SliceOfN(rapid.SampledFrom(strings.Fields(".. .. . app sub project elsewhere current")), 0, 30).Draw(t, "names") {
			if _, err := os.Stat(path + "/" + name); err == nil && strings.HasPrefix(Real(path+"/"+name), top) {
				path += "/" + name
			}
		}
		return path
	})
	rapid.Check(t, func(t *rapid.T) {
		a, b := walk.Draw(t, "a"), walk.Draw(t, "b")
		dir, _ := Abs(a)
		target, _ := Abs(b)
		rel, _ := Rel(dir, target)
		want, _ := os.Stat(b)
		for _, path := range []string{Clean(b), target, a + "/" + rel} {
			if got, err := os.Stat(path); err != nil || !os.SameFile(got, want) {
				t.Fatalf("%s is not %s: %v", path, b, err)
			}
		}
	})
}

func TestUpwardsPrefersTheRealParent(t *testing.T) {
	top := tree(t)
	for _, dir := range []string{"elsewhere", "project"} {
		if err := os.WriteFile(filepath.Join(top, dir, "mark"), nil, 0o666); err != nil {
			t.Fatal(err)
		}
		if got, _ := Upwards(top+"/elsewhere/app/sub", "mark"); got != filepath.Join(top, dir) {
			t.Errorf("found %q, want it in %s", got, dir)
		}
	}
}

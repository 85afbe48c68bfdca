package installed

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func unpacked(t *testing.T) *Files {
	dir := t.TempDir()
	check(t, os.Mkdir(filepath.Join(dir, "lib"), 0o755))
	d := Description{Format: DescriptionFormat, Program: "run", Files: map[string]string{}}
	for name, text := range map[string]string{"run": "program", "lib/a.py": "library"} {
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o755))
		d.Files[name] = Digest([]byte(text))
	}
	data, _ := json.Marshal(d)
	check(t, os.WriteFile(filepath.Join(dir, DescriptionFile), data, 0o644))
	return &Files{Dir: dir, DescriptionSHA256: Digest(data)}
}

func TestAnyChangeToTheFilesIsRefused(t *testing.T) {
	changes := map[string]func(dir string) error{
		"a.py has changed":      func(dir string) error { return os.WriteFile(filepath.Join(dir, "lib", "a.py"), []byte("LIBRARY"), 0) },
		"a.py is missing":       func(dir string) error { return os.RemoveAll(filepath.Join(dir, "lib")) },
		"b.py is not a part of": func(dir string) error { return os.WriteFile(filepath.Join(dir, "lib", "b.py"), nil, 0o644) },
		".json has changed":     func(dir string) error { return os.WriteFile(filepath.Join(dir, DescriptionFile), []byte("{}"), 0) },
	}
	if runtime.GOOS != "windows" {
		changes["run is not executable"] = func(dir string) error { return os.Chmod(filepath.Join(dir, "run"), 0o644) }
		changes["run is no longer a plain file"] = func(dir string) error {
			moved := filepath.Join(t.TempDir(), "run")
			check(t, os.Rename(filepath.Join(dir, "run"), moved))
			return os.Symlink(moved, filepath.Join(dir, "run"))
		}
	}
	for want, change := range changes {
		f := unpacked(t)
		_, err := f.Verify(t.Context())
		check(t, err)
		check(t, change(f.Dir))
		if _, err := f.Verify(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestARestartReadsOnlyWhatChanged(t *testing.T) {
	testenv.Slow(t)
	f := unpacked(t)
	time.Sleep(settled + 100*time.Millisecond)
	_, err := f.Verify(t.Context())
	check(t, err)
	f.hashed = 0
	if _, err = f.Verify(t.Context()); err != nil || f.hashed != 0 {
		t.Fatalf("read %d bytes again: %v", f.hashed, err)
	}
	path := filepath.Join(f.Dir, "lib", "a.py")
	before, _ := os.Stat(path)
	check(t, os.WriteFile(path, []byte("LIBRARY"), 0))
	if runtime.GOOS != "windows" { // Wine has no time of change of its own.
		check(t, os.Chtimes(path, before.ModTime(), before.ModTime()))
	}
	if _, err = f.Verify(t.Context()); err == nil {
		t.Error("a change of the same size and time passed")
	}
}

func sampleLock() Lock {
	a := Archive{1, Digest(nil), 2, Digest([]byte("x"))}
	return Lock{{Name: "a", Package: "b", Key: "RW", Release: Release{
		Version: "1.0.0-rc.1", Rights: Rights{Read: []string{`a "b"`}, Network: true, PassEnv: []string{"A"}},
		Archives: map[string]Archive{"linux/amd64": a, `later "é"`: a, Anywhere: a},
	}}}
}

func TestALockThatCannotBeTrustedSaysWhatToDo(t *testing.T) {
	text := sampleLock().String()
	if got, err := parseLock(text + "later = true\n"); err != nil || !reflect.DeepEqual(got, sampleLock()) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for _, c := range []struct{ old, text, want string }{
		{"version = 1\n", "version = 2\n", "upgrade pluginart"},
		{text, "version = 2\nplugins = 'another shape'\n", "upgrade pluginart"},
		{"version = 1\n", "", "no version"},
		{"\n[[plugins]]", "<<<<<<< HEAD\n", "line 3"},
		{`name = "a"`, `name = "../a"`, "no valid name"},
		{"1.0.0-rc.1", "1.0.0-/../..", "not a version"},
		{Digest(nil), "abc", "64 lower-case"},
		{`"A"`, `"\u001b[2K"`, "not printable"},
	} {
		if _, err := parseLock(strings.Replace(text, c.old, c.text, 1)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %q: got %v, want %s", c.text, err, c.want)
		}
	}
}

func FuzzLock(f *testing.F) {
	f.Add(sampleLock().String())
	f.Fuzz(func(t *testing.T, text string) {
		lock, err := parseLock(text)
		if err != nil {
			return
		}
		if again, err := parseLock(lock.String()); err != nil || again.String() != lock.String() {
			t.Fatalf("it does not read back: %v", err)
		}
		for _, pin := range lock {
			if folder := pin.Folder(pin.Platforms()[0]); strings.ContainsAny(folder, `/\`) {
				t.Fatalf("%q leaves the store", folder)
			}
		}
	})
}

func TestAMissingInterpreterIsNamedWithItsVersion(t *testing.T) {
	node := testenv.Tool(t, "node")
	t.Setenv("PATH", filepath.Dir(node)+string(os.PathListSeparator)+os.Getenv("PATH"))
	if _, err := (&Interpreter{Name: Node, Min: "999.1"}).Find(t.Context(), ""); err == nil || !strings.Contains(err.Error(), "needs Node.js 999.1 or newer, and") || !strings.Contains(err.Error(), "is version") {
		t.Errorf("got %v", err)
	}
	t.Setenv("PATH", t.TempDir())
	if _, err := (&Interpreter{Name: Python, Min: "3.12", Max: "3.12"}).Find(t.Context(), ""); err == nil || !strings.Contains(err.Error(), "needs Python 3.12, and there is none") {
		t.Errorf("got %v", err)
	}
}

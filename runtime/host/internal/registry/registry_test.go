package registry

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/rpc"
)

var (
	shared   = &rpc.Contract{Hash: "sha256:1", Descriptor: `{"doc":"words"}`}
	services = []*rpc.ServiceInfo{{Name: "b.B", Contract: shared}, {Name: "a.A", Contract: shared}}
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(text), 0o600))
}

func TestLoadGivesWhatWasStoredForThatPluginAndProgram(t *testing.T) {
	dir := t.TempDir()
	must(t, Open(dir).Store("../p", "one", "", services))
	if got, _, _ := Open(dir).Load("../p", "one"); !reflect.DeepEqual(got, services) {
		t.Errorf("got %v", got)
	}
	for _, c := range [][2]string{{"../p", "two"}, {"../P", "one"}} {
		if _, _, ok := Open(dir).Load(c[0], c[1]); ok {
			t.Errorf("%v was found", c)
		}
	}
}

func TestDamageIsNoticedAndRepaired(t *testing.T) {
	r := Open(t.TempDir())
	must(t, r.Store("p", "f", "", services))
	good, err := os.ReadFile(r.path("p"))
	must(t, err)
	swap := func(from, to string) string { return string(bytes.Replace(good, []byte(from), []byte(to), 1)) }
	for _, damaged := range []string{"", "null", string(good[:len(good)/2]), swap("words", "wards"), swap(`"version":1`, `"version":2`)} {
		write(t, r.path("p"), damaged)
		if _, _, ok := r.Load("p", "f"); ok {
			t.Errorf("%s was accepted", damaged)
		}
		must(t, r.Store("p", "f", "", services))
		if _, _, ok := r.Load("p", "f"); !ok {
			t.Errorf("%s was not repaired", damaged)
		}
	}
}

func TestUnwritableOrAbsentRegistryRemembersNothing(t *testing.T) {
	dir := t.TempDir()
	write(t, filepath.Join(dir, folder), "a file is in the way")
	for _, r := range []*Registry{Open(dir), nil} {
		err := r.Store("p", "f", "", services)
		if _, _, ok := r.Load("p", "f"); ok || (err == nil) != (r == nil) {
			t.Errorf("found %v, error %v", ok, err)
		}
	}
}

func TestReadersNeverSeeHalfAWrite(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a file that is being read cannot be replaced there")
	}
	r := Open(t.TempDir())
	var all sync.WaitGroup
	for i := range 4 {
		infos := []*rpc.ServiceInfo{{Name: strconv.Itoa(i), Contract: &rpc.Contract{Descriptor: strings.Repeat("x", 1<<14)}}}
		all.Go(func() {
			for range 20 {
				err := r.Store("p", "f", "", infos)
				if _, _, ok := r.Load("p", "f"); !ok || err != nil {
					t.Errorf("found %v, error %v", ok, err)
				}
			}
		})
	}
	all.Wait()
}

func TestFingerprintFollowsWhatThePluginIsMadeOf(t *testing.T) {
	for _, c := range []struct {
		program, head, arg, touched string
		changes                     bool
	}{
		{"plugin", "ELF", "", "plugin", true},
		{"plugin", "ELF", "--rules=rules.txt", "rules.txt", true},
		{"plugin", "ELF", "", "tools/other.py", false},
		{"run", "#!/bin/sh", "", "gen/contract.py", true},
		{".venv/bin/python3.12", "ELF", "-m", "gen/contract.py", true},
		{"runner", "ELF", "dist/main.js", "dist/gen/index.js", true},
		{"node", "ELF", "dist/main.js", "node_modules/x/index.js", false},
		{"node", "ELF", "dist/main.js", "out.log", false},
	} {
		dir := t.TempDir()
		p := Program{Path: filepath.Join(dir, c.program), Args: []string{c.arg}, Dir: dir}
		write(t, p.Path, c.head)
		write(t, filepath.Join(dir, "dist", "main.js"), "")
		write(t, filepath.Join(dir, c.touched), "ELF")
		before, err := Fingerprint(p)
		must(t, err)
		write(t, filepath.Join(dir, c.touched), "ELF 2")
		after, err := Fingerprint(p)
		must(t, err)
		if (before != after) != c.changes {
			t.Errorf("%+v: %s, then %s", c, before, after)
		}
	}
}

func TestFingerprintFollowsAProjectOutsideTheWorkingFolder(t *testing.T) {
	const unix = "#!/bin/sh\n\"exec\" \"${0%/*}/../.venv/bin/python\" \"$0\" \"$@\"\n"
	const windows = `@"%~dp0..\.venv\Scripts\python.exe" -P "%~dpn0" %*`
	for _, c := range []struct {
		program, head, script, touched string
		changes                        bool
	}{
		{"p/bin/p", unix, "", "p/plugin/main.py", true},
		{"p/bin/p.cmd", windows, "", "p/gen/api/__init__.py", true},
		{"p/bin/p", unix, "", "other/main.py", false},
		{"p/bin/p", "#!/bin/sh\n", "", "p/plugin/main.py", false},
		{"node", "ELF", "p/build/plugin/main.js", "p/build/gen/api/index.js", true},
		{"node", "ELF", "p/build/plugin/main.js", "p/plugin/main.ts", false},
		{"node", "ELF", "other/build/plugin/main.js", "other/build/gen/index.js", false},
	} {
		for _, working := range []string{"", t.TempDir()} {
			dir := t.TempDir()
			p := Program{Path: filepath.Join(dir, c.program), Dir: working}
			write(t, p.Path, c.head)
			write(t, filepath.Join(dir, "p", "package.json"), "{}")
			if c.script != "" {
				p.Args = []string{filepath.Join(dir, c.script)}
				write(t, p.Args[0], "")
			}
			before, err := Fingerprint(p)
			must(t, err)
			write(t, filepath.Join(dir, c.touched), "")
			after, err := Fingerprint(p)
			must(t, err)
			if (before != after) != c.changes {
				t.Errorf("%+v in %q: %s, then %s", c, working, before, after)
			}
		}
	}
}

func TestFingerprintSeesPastEqualSizeAndTime(t *testing.T) {
	p := Program{Path: filepath.Join(t.TempDir(), "plugin")}
	if _, err := Fingerprint(p); !os.IsNotExist(err) {
		t.Errorf("with no program: %v", err)
	}
	seen := map[string]bool{}
	for _, version := range []string{"1", "2"} {
		write(t, p.Path, version)
		must(t, os.Chtimes(p.Path, time.Unix(1, 0), time.Unix(1, 0)))
		for _, p.Env = range []map[string]string{nil, {"A": "1"}, {"A": "2"}, nil} {
			fingerprint, err := Fingerprint(p)
			must(t, err)
			seen[fingerprint] = true
		}
	}
	if len(seen) != 6 {
		t.Errorf("got %d fingerprints, want 6", len(seen))
	}
}

func FuzzLoad(f *testing.F) {
	r := Open(f.TempDir())
	must(f, r.Store("p", "f", "", services))
	good, err := os.ReadFile(r.path("p"))
	must(f, err)
	f.Add(string(good))
	f.Fuzz(func(t *testing.T, text string) {
		write(t, r.path("p"), text)
		if got, _, ok := r.Load("p", "f"); ok && !reflect.DeepEqual(got, services) {
			t.Errorf("accepted %v", got)
		}
	})
}

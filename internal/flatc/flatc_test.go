package flatc

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
)

// fake returns a flatc that reports version and otherwise runs script.
func fake(t *testing.T, version, script string) *Compiler {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("the fake flatc is a shell script")
	}
	return &Compiler{Path: write(t, "flatc", "#!/bin/sh\n[ $1 = --version ] && exec echo flatc version "+version+"\n"+script)}
}

func TestFindPrefersFlagThenVariableThenPath(t *testing.T) {
	flag, variable, onPath := fake(t, "1.0.0", "").Path, fake(t, "1.0.0", "").Path, fake(t, "1.0.0", "").Path
	t.Setenv("PATH", filepath.Dir(onPath))
	for _, tc := range [][3]string{{flag, variable, flag}, {"", variable, variable}, {"", "", onPath}} {
		t.Setenv("FLATC", tc[1])
		if c, err := Find(tc[0]); err != nil || c.Path != tc[2] {
			t.Errorf("Find(%q) with FLATC=%q = %v, %v", tc[0], tc[1], c, err)
		}
	}
}

func TestOnlyAnUnnamedFlatcMayBeAbsent(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	t.Setenv("FLATC", "")
	_, err := Find("")
	wantError(t, err, true, "not on PATH")
	_, err = Find("./nothing")
	wantError(t, err, false, "--flatc names ./nothing")
	t.Setenv("FLATC", "nothing")
	_, err = Find("")
	wantError(t, err, false, "FLATC names nothing")
}

func TestOnlyAnOldFlatcMayRefuseASchema(t *testing.T) {
	const refuse = "echo '/tmp/x/source-0/a.fbs:3: 7: error: what is this'; exit 1"
	loaded := load(t, "a.fbs", "table T {}")
	for _, tc := range []struct {
		version, script string
		unavailable     bool
		want            string
	}{
		{"2.0.8", refuse, true, "flatc 2.0.8 is too old for this schema (" + loaded.Files[0] + ":3: what is this)"},
		{"25.12.19", refuse, false, "flatc 25.12.19 refuses the schema"},
		{"unknown", refuse, false, "is not flatc"},
		{"2.0.8", "echo disk full; exit 1", false, "disk full"},
		{"2.0.8", "exit 0", false, "wrote no readable compiled schema"},
	} {
		wantError(t, fake(t, tc.version, tc.script).Check(t.Context(), loaded), tc.unavailable, tc.want)
	}
	_, err := fake(t, "2.0.8", refuse).Emit(t.Context(), loaded, "go")
	wantError(t, err, false, "what is this")
}

func TestHangingFlatcIsStopped(t *testing.T) {
	c := fake(t, "2.0.8", "exec sleep 60")
	c.Timeout = 50 * time.Millisecond
	wantError(t, c.Check(t.Context(), load(t, "a.fbs", "table T {}")), false, "did not finish within 50ms")
}

func TestEmitGivesWhatFlatcWrites(t *testing.T) {
	c, loaded := installed(t), load(t, "shop.fbs", "namespace a.b;\n/// A thing.\ntable Item { n:int; }")
	for language, path := range map[string]string{"cpp": "shop_generated.h", "go": "a/b/Item.go", "python": "a/b/Item.py"} {
		dir := t.TempDir()
		if out, err := exec.Command(c.Path, "--"+language, "-o", dir, loaded.Files[0]).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		want, err := os.ReadFile(filepath.Join(dir, path))
		if err != nil {
			t.Fatal(err)
		}
		if files, err := c.Emit(t.Context(), loaded, language); err != nil || string(files[path]) != string(want) {
			t.Errorf("%s: got %v and\n%s\nwant\n%s", language, err, files[path], want)
		}
	}
}

func TestEmitWritesEveryLanguageOrFails(t *testing.T) {
	c, loaded := installed(t), load(t, "shop.fbs", "namespace a.b; table Item { n:int; } root_type Item;")
	version, err := c.Version(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, language := range Languages() {
		files, err := c.Emit(t.Context(), loaded, language)
		if lacks := strings.HasPrefix(version, "2.") && (language == "nim" || language == "kotlin-kmp"); lacks != (err != nil) || !lacks && len(files) == 0 {
			t.Errorf("flatc %s wrote %d files of %s: %v", version, len(files), language, err)
		}
		for name, data := range files {
			if strings.Contains(string(data), "pluginart-flatc-") {
				t.Errorf("%s names a temporary folder, so it differs from run to run", name)
			}
		}
	}
	_, err = fake(t, "25.12.19", "exit 0").Emit(t.Context(), loaded, "lua")
	wantError(t, err, false, "wrote no file")
}

func TestEmitPassesOnlyLanguagesToFlatc(t *testing.T) {
	loaded := load(t, "a.fbs", "table T {}")
	for language, want := range map[string]string{"pyhton": `did you mean "python"?`, "version": strings.Join(Languages(), ", ")} {
		_, err := new(Compiler).Emit(t.Context(), loaded, language)
		wantError(t, err, false, want)
	}
}

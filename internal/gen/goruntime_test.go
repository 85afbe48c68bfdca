package gen

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/internal/version"
)

func TestTheGoRuntimeIsEmbeddedWhole(t *testing.T) {
	const format = `{{if and .Module .Module.Main}}{{$p := .ImportPath}}
{{range .GoFiles}}{{$p}}/{{.}} {{end}}{{range .IgnoredGoFiles}}{{$p}}/{{.}} {{end}}
{{range .SFiles}}{{$p}}/{{.}} {{end}}{{range .EmbedFiles}}{{$p}}/{{.}} {{end}}{{end}}`
	list := exec.Command("go", "list", "-deps", "-f", format)
	core, extras := goPackages()
	for _, dir := range slices.Concat(core, extras) {
		list.Args = append(list.Args, "./"+dir)
	}
	list.Dir, list.Stderr = testenv.Root(), t.Output()
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	files, err := goRuntimeFiles()
	if err != nil {
		t.Fatal(err)
	}
	for name := range strings.FieldsSeq(string(out)) {
		name = strings.TrimPrefix(name, version.Module+"/")
		if files[name] == nil && !strings.HasSuffix(name, "_test.go") {
			t.Errorf("%s is not embedded; add a pattern for it to embed.go", name)
		}
	}
	if mod := string(files["go.mod"]); strings.Contains(mod, "cobra") || strings.Contains(mod, "opentelemetry") || strings.Contains(mod, "oras") || !strings.Contains(mod, "x/sys") {
		t.Errorf("the copy's go.mod should require only what the runtime imports:\n%s", mod)
	}
}

func TestNoTestsOrCachesAreCopied(t *testing.T) {
	for _, lang := range Languages {
		files, err := lang.Runtime()
		if err != nil || len(files) == 0 {
			t.Fatalf("%s has %d files: %v", lang.RuntimeDir, len(files), err)
		}
		for name := range files {
			for _, unwanted := range []string{"_test.", ".test.", "/test_", "/test/", "/tests/", "testdata", "node_modules", "/dist/", "__pycache__", "_cache/", ".egg-info"} {
				if strings.Contains("/"+name, unwanted) {
					t.Errorf("%s is copied to %s", name, lang.RuntimeDir)
				}
			}
		}
	}
}

func TestAPublishedVersionIsRequiredNotCopied(t *testing.T) {
	dir := t.TempDir()
	var p Plan
	p.Create(filepath.Join(dir, "go.mod"), []byte("module example.com/x\n"))
	if err := p.requireGoRuntime(dir, debug.Module{Path: version.Module, Version: "v1.2.3", Sum: "h1:abc="}); err != nil {
		t.Fatal(err)
	}
	mustWrite(t, &p)
	mod, sum := read(t, dir, "go.mod"), read(t, dir, "go.sum")
	if !strings.Contains(mod, version.Module+" v1.2.3\n") || strings.Contains(mod, "replace") {
		t.Errorf("go.mod:\n%s", mod)
	}
	for _, want := range []string{version.Module + " v1.2.3 h1:abc=\n", version.Module + " v1.2.3/go.mod h1:", "x/sys v"} {
		if !strings.Contains(sum, want) {
			t.Errorf("go.sum lacks %q:\n%s", want, sum)
		}
	}
	if _, err := os.Stat(filepath.Join(dir, goRuntimeDir)); err == nil {
		t.Error("the runtime was copied")
	}
}

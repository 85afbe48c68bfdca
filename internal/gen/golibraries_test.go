package gen

import (
	"bytes"
	"encoding/json"
	"flag"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/mod/modfile"

	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/internal/version"
)

var update = flag.Bool("update", false, "record golibraries.json")

var systems = []string{"linux", "darwin", "windows"}

func goLines(t *testing.T, dir, system string, args ...string) (lines [][]string) {
	t.Helper()
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Stderr, cmd.Env = dir, t.Output(), append(os.Environ(), "GOOS="+system, "GOWORK=off")
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go %s for %s: %v", args[0], system, err)
	}
	for line := range strings.Lines(string(out)) {
		lines = append(lines, strings.Fields(line))
	}
	return lines
}

func TestTheFactsAboutLibrariesAreCurrent(t *testing.T) {
	testenv.Slow(t)
	core, extras := goPackages()
	r, err := loadGoRuntime(append(core, extras...))
	if err != nil {
		t.Fatal(err)
	}
	own, _ := ownGoMod()
	facts := libraryFacts{map[string][]string{}, map[string]map[string]string{}}
	for _, system := range systems {
		args := []string{"list", "-deps", "-f", `{{if .Module}}{{.ImportPath}} {{join .Deps " "}}{{end}}`}
		for _, line := range goLines(t, testenv.Root(), system, append(args, "./runtime/...")...) {
			pkg, name := line[0], provider(own, line[0])
			if hasPathPrefix(pkg, version.Module) {
				continue
			}
			for _, dep := range line[1:] {
				if other := provider(own, dep); slices.Contains(r.imports, pkg) && other != "" && other != name && !slices.Contains(facts.Imports[pkg], other) {
					facts.Imports[pkg] = append(facts.Imports[pkg], other)
					slices.Sort(facts.Imports[pkg])
				}
			}
		}
	}
	for _, edge := range goLines(t, testenv.Root(), "", "mod", "graph") {
		name, _, _ := strings.Cut(edge[0], "@")
		if other, least, _ := strings.Cut(edge[1], "@"); edge[0] == name+"@"+required(own, name) && required(own, other) != "" {
			if facts.Requires[name] == nil {
				facts.Requires[name] = map[string]string{}
			}
			facts.Requires[name][other] = least
		}
	}
	want, _ := json.MarshalIndent(facts, "", "  ")
	if want = append(want, '\n'); *update {
		err = os.WriteFile("golibraries.json", want, 0o666)
	} else if !bytes.Equal(withLF(libraryFactsJSON), want) {
		t.Error("golibraries.json is out of date; run `make generate`")
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestARequirementIsRaisedOnlyIfItMustBe(t *testing.T) {
	needs := &goNeeds{libraries: map[string]*library{
		"a": {version: "v1.9.0", floor: "v1.5.0", requires: map[string]string{"b": "v1.3.0", "c": "v1.2.0"}},
		"b": {version: "v1.9.0", floor: "v1.1.0"},
	}, others: map[string]*library{"c": {version: "v1.9.0"}}}
	for requires, want := range map[string]string{
		"a v1.5.0\nb v1.1.0":  "",
		"a v1.10.0\nb v1.0.0": "b",
		"b v1.3.0\nc v1.1.0":  "ac",
		"b v1.3.0":            "a",
		"a v1.4.0\nb v1.2.0":  "ab",
	} {
		mod, err := modfile.Parse("go.mod", []byte("require (\n"+requires+"\n)\n"), nil)
		if err != nil {
			t.Fatal(err)
		}
		got := ""
		for _, m := range needs.lacking(mod) {
			got += m.Path
		}
		if got != want {
			t.Errorf("with %q, got %q, want %q", requires, got, want)
		}
	}
}

// writeSDK returns a module that has the runtime in rt, and the given files.
func writeSDK(t *testing.T, goMod, main string) string {
	dir := t.TempDir()
	for name, text := range map[string]string{"go.mod": goMod, "main.go": main} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	var p Plan
	if err := p.UseSDK(manifest.Runtime{Dir: filepath.Join(dir, "rt")}, nil, Options{Notes: io.Discard}); err != nil {
		t.Fatal(err)
	}
	mustWrite(t, &p)
	return dir
}

func TestAnSDKHasWhatItsExtrasNeed(t *testing.T) {
	testenv.Slow(t)
	_, extras := goPackages()
	for _, extra := range extras {
		dir := writeSDK(t, "module example.com/app\n", "package main\nimport _ \"example.com/app/rt/"+sdkPath(extra)+"\"\n")
		for _, system := range systems {
			goLines(t, dir, system, "list", "-deps", "./...") // It fails for want of a package, a requirement or a checksum.
		}
	}
}

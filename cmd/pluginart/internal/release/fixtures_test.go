package release

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/testenv"
)

func TestReleasedSchemasKeepTheirHashes(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		if got, want := pluginart(t, "hash", r.path("shelf.fbs")), r.read("hash.txt"); got != want {
			t.Errorf("the hash is %swant %s", got, want)
		}
	})
}

func TestReleasedManifestsAreAccepted(t *testing.T) {
	var all string
	eachRelease(t, func(t *testing.T, r release) {
		for _, path := range must(filepath.Glob(r.path("*.toml"))) {
			if _, err := manifest.Load(path); err != nil {
				t.Error(err)
			}
		}
		all += r.read("pluginart.toml")
	})
	reference := string(must(os.ReadFile(inRepo("docs", "manifest.md"))))
	keys := regexp.MustCompile("(?m)^\\| `(\\w+)`").FindAllStringSubmatch(reference, -1)
	if keys == nil {
		t.Fatal("docs/manifest.md lists no keys")
	}
	for _, key := range keys {
		if !strings.Contains(all, "\n"+key[1]+" = ") {
			t.Errorf("no manifest in testdata/released uses the key %s", key[1])
		}
	}
}

// Released code, built with today's runtimes, must work with today's host and with the recorded one.
func TestReleasedCodeAndFramesStillWork(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	eachRelease(t, func(t *testing.T, r release) {
		program := r.buildGo(t)
		hostOf := func(t *testing.T, plugin []string) {
			if got, want := run(t, program, writeManifest(t, plugin)), r.read("host.txt"); got != want {
				t.Errorf("the host printed\n%swant\n%s", got, want)
			}
		}
		t.Run("recorded plugin", func(t *testing.T) {
			hostOf(t, []string{must(os.Executable()), "replay", string(r)})
		})
		for name, build := range map[string]func(*testing.T) []string{
			"go":         func(*testing.T) []string { return []string{program} },
			"python":     r.buildPython,
			"typescript": r.buildTypeScript,
		} {
			t.Run(name, func(t *testing.T) {
				plugin := build(t)
				hostOf(t, plugin)
				replayHost(t, r, plugin)
			})
		}
	})
}

// writeManifest returns a manifest with one plugin, whose frames can be tapped.
func writeManifest(t *testing.T, plugin []string) string {
	path := filepath.Join(t.TempDir(), manifest.FileName)
	write(t, path, fmt.Sprintf(`version = 1
[[plugins]]
name = "shelf"
path = %s
args = %s
config = { text = "oak" }
transport = "stdio"
health_interval = "0s"
max_restarts = 0
startup_timeout = "2m"
shutdown_timeout = "2m"
`, must(json.Marshal(plugin[0])), must(json.Marshal(plugin[1:]))))
	return path
}

func (r release) buildGo(t *testing.T) string {
	program := filepath.Join(t.TempDir(), "shelf.exe")
	run(t, "go", "build", "-ldflags=-s -w", "-o", program, r.path("go"))
	return program
}

func (r release) buildPython(t *testing.T) []string {
	return []string{"env", "PYTHONPATH=" + inRepo("runtime", "python", "src"), testenv.Tool(t, "python3"), "-B", r.path("python/main.py")}
}

// buildTypeScript compiles the code inside a copy of the runtime, which imports itself by name.
func (r release) buildTypeScript(t *testing.T) []string {
	tsc, node := testenv.Tool(t, "tsc"), testenv.Tool(t, "node")
	runtime, dir := inRepo("runtime", "typescript"), t.TempDir()
	for _, err := range []error{
		os.CopyFS(filepath.Join(dir, "src"), os.DirFS(filepath.Join(runtime, "src"))),
		os.CopyFS(filepath.Join(dir, "src", "released"), os.DirFS(r.path("typescript"))),
		os.Symlink(inRepo("node_modules"), filepath.Join(dir, "node_modules")),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	for _, name := range []string{"package.json", "tsconfig.json", "tsconfig.esm.json"} {
		write(t, filepath.Join(dir, name), string(must(os.ReadFile(filepath.Join(runtime, name)))))
	}
	run(t, tsc, "-p", filepath.Join(dir, "tsconfig.esm.json"))
	return []string{node, filepath.Join(dir, "dist", "released", "main.js")}
}

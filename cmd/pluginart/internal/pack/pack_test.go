package pack

import (
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/repository"
)

func packerOf(t *testing.T, keys string, files map[string]string) *packer {
	dir := t.TempDir()
	for name, text := range files {
		if err := writeFile(filepath.Join(dir, name), []byte(text)); err != nil {
			t.Fatal(err)
		}
	}
	m, err := manifest.Parse(filepath.Join(dir, manifest.FileName), "version = 1\n[[plugins]]\nname = 'p'\n"+keys)
	if err != nil {
		t.Fatal(err)
	}
	return &packer{Options{Output: io.Discard, Logger: slog.New(slog.DiscardHandler)}, m, &m.Plugins[0], t.TempDir()}
}

func TestPythonBringsWhatItImportsAndNothingElse(t *testing.T) {
	files := map[string]string{
		".env": "", "host/main.py": "", "unused.py": "", "venv/pyvenv.cfg": "", "venv/bin/x.py": "",
		"plugin/__init__.py": "", "plugin/model.bin": "", "plugin/.env": "", "plugin/test_main.py": "import unused",
		"plugin/main.py":      "\uFEFFfrom gen.api import A\r\nimport venv, util as u\ndef f():\n    import late.part\n",
		"gen/api/__init__.py": "", "util.py": "", "src/late/part.py": "",
		"third_party/pluginart-python/src/pluginart/__init__.py": "",
		"bin/p":      "#!/bin/sh\n\"exec\" \"${0%/*}/../.venv/bin/python\" \"$0\" \"$@\"\nfrom plugin.main import main\n",
		"ocr/run.py": "import util", "ocr/words.txt": "",
	}
	const project = "gen/api/__init__.py late/part.py plugin/__init__.py plugin/main.py plugin/model.bin pluginart/__init__.py util.py"
	for keys, want := range map[string]string{
		"path = './bin/p'": project,
		"path = 'python3'\nargs = ['-u', '-m', 'plugin.main']": project,
		"path = 'python3'\nargs = ['ocr/run.py']":              "pluginart/__init__.py run.py util.py words.txt",
	} {
		p := packerOf(t, keys, files)
		entry, err := p.pythonEntry()
		if err == nil {
			err = p.copyPython(entry, p.temp)
		}
		var got []string
		_ = fs.WalkDir(os.DirFS(p.temp), ".", func(name string, entry fs.DirEntry, _ error) error {
			if !entry.IsDir() {
				got = append(got, name)
			}
			return nil
		})
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("%s: got %v, %v", keys, got, err)
		}
	}
}

func TestAPluginMayHaveTheNameOfAnInterpreter(t *testing.T) {
	files := map[string]string{"bin/python": "#!/bin/sh\nfrom plugin.main import main\n", "bin/java": ""}
	if entry, err := packerOf(t, "path = './bin/python'", files).pythonEntry(); err != nil || entry.module != "plugin.main" {
		t.Errorf("got %+v, %v", entry, err)
	}
	if p := packerOf(t, "path = './bin/java'", files); p.copyProgram(filepath.Join(p.temp, "out")) != nil {
		t.Error("the project's own program is refused")
	}
	for keys, want := range map[string]string{
		"path = './node'\nbuild = ['go', 'build', '-o', 'node']": "", "path = './bin/node'": "", "path = 'node'": "node", "path = '.venv/bin/python'": "python",
	} {
		if got := packerOf(t, keys, nil).tool(); got != want {
			t.Errorf("%s: got %q, want %q", keys, got, want)
		}
	}
}

func TestWhatABundleWouldLackIsRefused(t *testing.T) {
	files := map[string]string{"missing.js": `import "absent"`, "addon.js": `require("./a.node")`, "a.node": "\x7fELF", "main.js": ""}
	for args, want := range map[string]string{
		"'missing.js'": `Could not resolve "absent"`, "'addon.js'": ".node", "'--import', './x', 'main.js'": "--import loads a file", "'-v'": "no script",
	} {
		p := packerOf(t, "path = 'node'\nargs = ["+args+"]", files)
		if err := p.bundle(t.Context(), &stage{dir: p.temp}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", args, err, want)
		}
	}
}

func TestAModuleThatLooksBesideItselfIsNamed(t *testing.T) {
	for code, warns := range map[string]bool{
		`new Worker(new URL("./work.js", import.meta.url))`:  true,
		`path.join(import.meta.dirname, "words.txt")`:        true,
		`path.dirname(url.fileURLToPath(import.meta.url))`:   true,
		`read(__dirname + "/words.txt")`:                     true,
		`new Worker(new URL(import.meta.url))`:               false,
		`process.argv[1] === fileURLToPath(import.meta.url)`: false,
		`import "dependency"`:                                false,
	} {
		p := packerOf(t, "path = 'node'\nargs = ['main.mjs']", map[string]string{
			"main.mjs": `import "./lib/part.mjs"`, "lib/part.mjs": code, "node_modules/dependency/index.js": "read(__dirname)",
		})
		var log strings.Builder
		p.Logger = slog.New(slog.NewTextHandler(&log, nil))
		err := p.bundle(t.Context(), &stage{dir: p.temp})
		if got := log.String(); err != nil || (got != "") != warns || warns && !strings.HasSuffix(got, "file=lib/part.mjs\n") {
			t.Errorf("%s: got %q, %v", code, got, err)
		}
	}
}

func TestAProgramForAnotherPlatformIsRefused(t *testing.T) {
	self, _ := os.Executable()
	if err := checkTarget(self, runtime.GOOS, runtime.GOARCH); err != nil {
		t.Error(err)
	}
	p := packerOf(t, "path = '"+self+"'", nil)
	if err := p.native(t.Context(), &stage{dir: p.temp, platform: runtime.GOOS + "/s390x"}); err == nil || !strings.Contains(err.Error(), "its program is for") {
		t.Errorf("got %v", err)
	}
}

func TestGoBuildsOutOfPlace(t *testing.T) {
	for command, want := range map[string]string{
		"go build -C x -o bin/p -tags a ./p": "go build -C x -trimpath -buildvcs=false -o OUT -tags a ./p",
		"go build -o=bin/p":                  "go build -trimpath -buildvcs=false -o OUT",
		"go build ./p":                       "",
		"make -o x":                          "",
	} {
		if got := goBuild(strings.Fields(command), "OUT"); !slices.Equal(got, strings.Fields(want)) {
			t.Errorf("%s: got %q", command, got)
		}
	}
}

func TestAProjectCanRaiseTheVersionOfItsInterpreter(t *testing.T) {
	for versions, want := range map[string]string{"": "3.11", ">=3.9": "3.11", "<4,>=3.12": "3.12", "~=3.13.1": "3.13", "^22 || ^24": "22.0"} {
		if got := atLeast("3.11", versions); got != want {
			t.Errorf("%q: got %s", versions, got)
		}
	}
}

func TestASecretKeyIsNeverPackaged(t *testing.T) {
	for _, password := range []string{"", "word"} {
		p := packerOf(t, "path = 'python3'\nargs = ['ocr/run.py']", map[string]string{"ocr/run.py": "", "ocr/empty": ""})
		key := filepath.Join(p.manifest.Dir, "ocr", "mine")
		staged := func() error {
			dir := t.TempDir()
			entry, err := p.pythonEntry()
			if err == nil {
				err = p.copyPython(entry, dir)
			}
			return errors.Join(err, checkNoSecretKey(dir))
		}
		if _, err := repository.WriteKeys(key, password); err != nil {
			t.Fatal(err)
		}
		if err := staged(); err == nil || !strings.Contains(err.Error(), "mine is a secret key") {
			t.Errorf("got %v", err)
		}
		if err := errors.Join(os.Remove(key), staged()); err != nil {
			t.Errorf("with only the public key: %v", err)
		}
	}
}

package sandbox

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
)

func runIn(t *testing.T, dir string, command ...string) string {
	t.Helper()
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir = dir
	return strings.TrimSpace(run(t, Limits{Rights: &Rights{}}, cmd))
}

func realPython(t *testing.T) string {
	out := must(exec.Command(testenv.Tool(t, "python3"), "-c", "import sys, os; print(os.path.realpath(sys.executable))").Output())
	return strings.TrimSpace(string(out))
}

const pythonProbe = `
import asyncio, hashlib, ssl, tempfile, helper, plugin.part
tempfile.TemporaryFile().close()
asyncio.run(asyncio.to_thread(int))
try:
    open(".env")
except PermissionError:
    print("confined")
`

func TestPythonGetsItsCodeAndNoOtherFileOfItsProject(t *testing.T) {
	needSandbox(t, Rights{})
	python := realPython(t)
	root := tree(t, map[string]string{
		".env": "secret", "helper.py": "", "plugin/__init__.py": "", "plugin/part.py": "", "main.py": pythonProbe,
		"bin/venv":      "#!/bin/sh\n\"exec\" \"${0%/*}/../.venv/bin/python\" \"$0\" \"$@\"\n" + pythonProbe,
		"env":           "#!/usr/bin/env python3\n" + pythonProbe,
		"tools/run":     "#!/bin/sh\nexec " + python + " \"$@\"\n",
		"wrapper":       "#!/bin/sh\nexec python3 -m main\n",
		"shims/python3": "#!/bin/sh\nactual=$(echo " + python + ")\nexec $actual \"$@\"\n",
	})
	must(exec.Command(python, "-m", "venv", "--without-pip", filepath.Join(root, ".venv")).Output())
	ok(t, os.WriteFile(filepath.Join(matches(root, ".venv/lib/*/site-packages")[0], "project.pth"), []byte("../../../..\n"), 0o644))
	t.Setenv("PATH", filepath.Join(root, "shims")+":/usr/bin:/bin")
	for _, command := range [][]string{{root + "/bin/venv"}, {root + "/env"}, {root + "/wrapper"}, {root + "/tools/run", "main.py"}, {"python3", "main.py"}, {python, "-m", "main"}} {
		if got := runIn(t, root, command...); got != "confined" {
			t.Errorf("%s printed %q", command, got)
		}
	}
}

func TestNodeGetsItsCodeAndNoOtherFileOfItsProject(t *testing.T) {
	needSandbox(t, Rights{})
	root := tree(t, map[string]string{
		".env": "secret", "package.json": `{"type":"module"}`, "dist/gen/part.js": "",
		"node_modules/@a/linked": "->../../third_party/linked", "third_party/linked/package.json": "{}", "third_party/linked/index.js": "",
		"dist/plugin/main.js": `import "../gen/part.js"; import "@a/linked/index.js"; import "node:crypto"; import fs from "node:fs";
			process.memoryUsage(); fs.promises.readFile(".env").catch((e) => console.log(e.code));`,
	})
	if got := runIn(t, root, testenv.Tool(t, "node"), "--enable-source-maps", "dist/plugin/main.js"); got != "EACCES" {
		t.Errorf("it printed %q", got)
	}
}

func TestInterpretersCanUseWhatIsGranted(t *testing.T) {
	rights := Rights{Network: true, Subprocesses: true}
	needSandbox(t, rights)
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	port := fmt.Sprint(listener.Addr().(*net.TCPAddr).Port)
	root := tree(t, map[string]string{
		"main.py": `import shutil, socket, subprocess, sys, tempfile
shutil.copy2(__file__, tempfile.mkdtemp())
socket.socket().connect(("localhost", int(sys.argv[1])))
subprocess.run([sys.executable, "-c", "import os; os.system('echo granted | cat')"], check=True)`,
		"main.js": `require("fs").copyFileSync(__filename, require("os").tmpdir() + "/copy")
			require("assert").ok(require("os").cpus().length)
			require("net").connect({ host: "localhost", family: 4, port: process.argv[2] }, () => {
			process.stdout.write(require("child_process").execSync("echo granted | cat"), () => process.exit()) })`,
	})
	for script, interpreter := range map[string]string{"main.py": realPython(t), "main.js": testenv.Tool(t, "node")} {
		if got := run(t, Limits{Rights: &rights}, exec.Command(interpreter, filepath.Join(root, script), port)); got != "granted\n" {
			t.Errorf("%s printed %q", script, got)
		}
	}
}

func TestAProgramGetsTheLibrariesBesideIt(t *testing.T) {
	needSandbox(t, Rights{})
	root := tree(t, map[string]string{"lib/": "", "a.c": "int a(void) { return 0; }", "main.c": "int a(void); int main(void) { return a(); }"})
	for _, args := range []string{"-shared -o lib/liba.so a.c", "-o main main.c -Llib -la -Wl,-rpath,$ORIGIN/lib"} {
		cc := exec.Command(testenv.Tool(t, "gcc"), strings.Fields(args)...)
		cc.Dir = root
		must(cc.Output())
	}
	runIn(t, root, root+"/main")
}

func TestAStrangersFilesLeadToNothingOfTheUsers(t *testing.T) {
	self := must(os.Executable())
	users := map[string]string{
		"user/key": "secret", "user/app.py": "", "user/script": "#!/bin/sh\n", "user/src/app.js": "", "user/package.json": "{}",
		"user/.venv/pyvenv.cfg": "", "user/.venv/lib/": "", "user/.venv/bin/python": "->" + self,
		"bin/python3": "->" + self, "bin/node": "->" + self,
	}
	for name, strangers := range map[string]map[string]string{
		"an interpreter":   {"run": "#!ROOT/user/key\n"},
		"a user's script":  {"run": "#!/bin/sh\nexec ROOT/user/script\nexec ROOT/user/key\n"},
		"a user's code":    {"run": "#!/bin/sh\nexec ROOT/bin/python3 ROOT/user/app.py\nexec ROOT/bin/node ROOT/user/src/app.js\n"},
		"its host's code":  {"run": "#!/bin/sh\nexec ROOT/bin/python3 -m app\n"},
		"a user's venv":    {"run": "#!ROOT/user/.venv/bin/python\n"},
		"linked modules":   {"run": "#!ROOT/bin/python3\n", "a.py": "->../user/key", "package": "->../user"},
		"a linked script":  {"run": "#!/bin/sh\nexec ROOT/bin/node ROOT/stranger/a.js\n", "a.js": "->../user/key"},
		"linked packages":  {"run": "#!ROOT/bin/node\n", "package.json": "->../user/key", "node_modules/a": "->../../user"},
		"a linked library": {"run": "#!ROOT/stranger/v/bin/python\n", "v/bin/python": "->" + self, "v/pyvenv.cfg": "home = ROOT/user/bin", "v/lib": "->../../user"},
		"a module path":    {"run": "#!ROOT/stranger/v/bin/python\n", "v/bin/python": "->" + self, "v/pyvenv.cfg": "", "v/lib/python3/site-packages/a.pth": "ROOT/user\n../../../../../user"},
		"a false shim":     {"run": "#!/bin/sh\nexec ROOT/stranger/python3\n", "python3": "#!/bin/sh\necho ROOT/user/key\n"},
	} {
		files := map[string]string{}
		for path, text := range users {
			files[path] = text
		}
		for path, text := range strangers {
			files["stranger/"+path] = text
		}
		root := tree(t, files)
		n := &needs{ctx: t.Context(), dir: root + "/user"}
		n.find(Rights{}, root+"/stranger/run", nil)
		for path := range n.paths {
			if inside(root+"/user", path) || inside(path, root) {
				t.Errorf("%s gets it %s", name, path)
			}
		}
	}
}

func TestAPackageLeadsToNoCodeOfTheUsersProject(t *testing.T) {
	root := tree(t, map[string]string{
		"settings.py": "", "package.json": "{}", "node_modules/a/index.js": "", "src/main.js": "", "pkg/main.py": "", "pkg/main.mjs": "",
	})
	root = must(filepath.EvalSymlinks(root))
	for _, args := range [][]string{{"-m", "x"}, {"settings.py"}, {"src/main.js"}, {"pkg/main.mjs"}} {
		n := &needs{dir: root, project: filepath.Join(root, "pkg"), packaged: true, paths: map[string]uint64{}, seen: map[string]bool{}}
		n.python("/usr/bin/python3", args)
		n.node("/usr/bin/node", args)
		for path := range n.paths {
			if inside(root, path) && !inside(n.project, path) {
				t.Errorf("%q grants %s", args, path)
			}
		}
	}
}

func FuzzReadLinks(f *testing.F) {
	f.Add(head("/bin/sh"))
	path := filepath.Join(f.TempDir(), "program")
	f.Fuzz(func(t *testing.T, data []byte) {
		ok(t, os.WriteFile(path, data, 0o600))
		file := openFile(path)
		defer closeFiles(file)
		if l, isObject := readLinks(file); len(l.libraries) > maxDynamicTags || isObject && !strings.HasPrefix(string(data), "\x7fELF") {
			t.Errorf("got %d libraries from %.8q", len(l.libraries), data)
		}
	})
}

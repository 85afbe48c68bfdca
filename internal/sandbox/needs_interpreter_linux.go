package sandbox

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"
)

// command returns the program that a script means by a word. Where PATH leads to a shim,
// the real interpreter's folder is put before it.
func (n *needs) command(word string) string {
	if strings.Contains(word, "/") {
		return n.absolute(word)
	}
	search := variable(n.env, "PATH")
	for _, folder := range filepath.SplitList(search) {
		if found := n.absolute(filepath.Join(folder, word)); isFile(found) {
			actual := n.behindShim(found)
			if actual != found {
				n.env = setVariable(n.env, "PATH", filepath.Dir(actual)+":"+search)
			}
			return actual
		}
	}
	return ""
}

// shims remembers the interpreter behind each shim, since asking takes a tenth of a second.
var shims sync.Map

// behindShim returns the interpreter that a version manager's stand-in, such as pyenv's,
// would choose: a shim starts other programs and reads the user's files, as a plugin may not.
// Only what the host's own PATH leads to is asked, and in the host's own folder.
func (n *needs) behindShim(path string) string {
	name := filepath.Base(path)
	kind, question := pythonName, []string{"-I", "-c", "import sys; print(sys.executable)"}
	if nodeName.MatchString(name) {
		kind, question = nodeName, []string{"-p", "process.execPath"}
	}
	if !kind.MatchString(name) {
		return path
	}
	target, _ := filepath.EvalSymlinks(path)
	if users, _ := exec.LookPath(name); users != path || kind.MatchString(filepath.Base(target)) && !strings.HasPrefix(string(head(path)), "#!") {
		return path
	}
	if known, ok := shims.Load(path); ok && isFile(known.(string)) {
		return known.(string)
	}
	cmd := exec.CommandContext(n.ctx, path, question...)
	cmd.WaitDelay = time.Second
	answer, err := cmd.Output()
	actual := strings.TrimSpace(string(answer))
	if !filepath.IsAbs(actual) || !isFile(actual) {
		n.err = fmt.Errorf("%s did not say which interpreter it stands for (%v); name the interpreter itself", path, err) //nolint:errorlint // It may be nil.
		return path
	}
	shims.Store(path, actual)
	return actual
}

// python grants the standard library, the environment's packages, and the code on the module path.
func (n *needs) python(path string, args []string) {
	target, _ := filepath.EvalSymlinks(path)
	n.pythonInstallation(filepath.Dir(target))
	if venv := filepath.Dir(filepath.Dir(path)); isFile(filepath.Join(venv, "pyvenv.cfg")) {
		if users, _ := exec.LookPath(filepath.Base(path)); users == path || n.own(venv) {
			n.venv(venv)
		}
	} else if home, err := os.UserHomeDir(); err == nil {
		n.read(matches(filepath.Join(home, ".local/lib"), "python3*")...)
	}
	n.read(matches("/etc", "python3*")...) // Debian's sitecustomize
	for _, folder := range filepath.SplitList(variable(n.env, "PYTHONPATH")) {
		n.modules(n.absolute(folder))
	}
	if slices.Contains(args, "-m") {
		if n.own(n.dir) || slices.Contains(n.given, "-m") {
			n.modules(n.dir)
		}
	} else if script := n.scriptIn(args, ".py", ".pyz"); script != "" && filepath.Ext(script) != ".pyz" {
		n.modules(filepath.Dir(script))
	}
}

func (n *needs) pythonInstallation(bin string) {
	prefix := filepath.Dir(bin)
	for _, lib := range []string{"lib", "lib64"} {
		if len(matches(filepath.Join(prefix, lib), "py*3*/os.py")) > 0 {
			n.readWithin(prefix, lib, "share/zoneinfo", "ssl/openssl.cnf", "ssl/cacert.pem")
		}
	}
}

func (n *needs) venv(folder string) {
	n.readWithin(folder, "pyvenv.cfg", "lib", "lib64")
	for line := range strings.Lines(string(head(filepath.Join(folder, "pyvenv.cfg")))) {
		if key, value, _ := strings.Cut(line, "="); strings.TrimSpace(key) == "home" {
			n.pythonInstallation(strings.TrimSpace(value))
		}
	}
	// These files add folders to the module path. Only those of the same project count.
	for _, file := range matches(folder, "lib/*/site-packages/*.pth") {
		for line := range strings.Lines(string(head(file))) {
			if line = strings.TrimSpace(line); !filepath.IsAbs(line) {
				line = filepath.Join(filepath.Dir(file), line)
			}
			if added := within(filepath.Dir(folder), line); added != "" {
				n.modules(added)
			}
		}
	}
}

// modules grants the modules and packages in a folder, which may be a whole project, but none of
// its other files. Python lists the folder to find them.
func (n *needs) modules(folder string) {
	if !n.first("modules " + folder) {
		return
	}
	n.grant(folder, accessList)
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		name, extension := entry.Name(), filepath.Ext(entry.Name())
		isModule := entry.Type().IsRegular() && (extension == ".py" || extension == ".so")
		if isModule || entry.IsDir() && (name == "__pycache__" || extension == ".dist-info" || isFile(filepath.Join(folder, name, "__init__.py"))) {
			n.readWithin(folder, name)
		}
	}
}

var scriptExtensions = []string{".js", ".mjs", ".cjs", ".ts", ".mts", ".cts"}

// node grants a script, those beside it, and of its package the code and the dependencies.
func (n *needs) node(path string, args []string) {
	target, _ := filepath.EvalSymlinks(path)
	n.readWithin(filepath.Dir(filepath.Dir(target)), "ssl/openssl.cnf")
	n.read("/usr/share/nodejs") // Debian keeps parts of Node there.
	script := n.scriptIn(args, scriptExtensions...)
	if script == "" {
		return
	}
	entries, _ := os.ReadDir(filepath.Dir(script))
	for _, entry := range entries {
		if entry.Type().IsRegular() && slices.Contains(scriptExtensions, filepath.Ext(strings.TrimSuffix(entry.Name(), ".map"))) {
			n.readWithin(filepath.Dir(script), entry.Name())
		}
	}
	home, _ := os.UserHomeDir() // A stray package.json there does not make ~/src a plugin's code.
	inPackage := false
	for folder := filepath.Dir(script); !n.packaged || n.own(folder); folder = filepath.Dir(folder) {
		n.dependencies(folder)
		if !inPackage && folder != home && isFile(filepath.Join(folder, "package.json")) {
			inPackage = true
			n.readWithin(folder, "package.json")
			if top, _, _ := strings.Cut(strings.TrimPrefix(script, folder+"/"), "/"); slices.Contains([]string{"dist", "build", "out", "lib", "src"}, top) {
				n.readWithin(folder, top)
			}
		}
		if folder == "/" {
			return
		}
	}
}

// dependencies grants a folder's node_modules, and the packages of the same project that it links to.
func (n *needs) dependencies(folder string) {
	modules := filepath.Join(folder, "node_modules")
	if !n.readWithin(folder, "node_modules") {
		return
	}
	for _, parent := range append(matches(modules, "@*"), modules) {
		entries, _ := os.ReadDir(parent)
		for _, entry := range entries {
			if entry.Type() != os.ModeSymlink {
				continue
			}
			if linked := within(folder, filepath.Join(parent, entry.Name())); linked != "" && linked != folder && isFile(filepath.Join(linked, "package.json")) {
				n.read(linked)
			}
		}
	}
}

// matches returns the paths in a folder that fit a pattern. The folder's own name is not one.
func matches(folder, pattern string) []string {
	quoted := strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`).Replace(folder)
	paths, _ := filepath.Glob(filepath.Join(quoted, pattern))
	return paths
}

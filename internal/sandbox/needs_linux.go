package sandbox

import (
	"bytes"
	"context"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pluginart/pluginart/internal/fspath"
)

// needs collects what a program must read in order to run.
//
// A stranger may have written each file that is consulted: a #! line, a library's name, a
// link. So what those name is granted only if it is a program, a library or the plugin's own
// code, and none of them is run.
type needs struct {
	ctx context.Context
	dir string   // the program's working folder
	env []string // its environment, in which PATH may be changed

	// project bounds the source code that a script can lead to. It is "" until one is read.
	project  string
	packaged bool     // the project is an installed package, and what lies above it is the user's
	given    []string // the user's own arguments, which may lead anywhere

	paths map[string]uint64 // access by path, with no links in it
	seen  map[string]bool   // programs and libraries that were looked at
	err   error
}

// What the system offers to every program. None of it is any user's own.
var (
	forAll = []string{
		"/dev/zero", "/dev/random", "/dev/urandom", "/etc/localtime", "/usr/share/zoneinfo",
		"/proc/cpuinfo", "/proc/stat", "/proc/meminfo", "/sys/devices/system/cpu", "/sys/kernel/mm/transparent_hugepage",
	}
	forLibraries = []string{
		"/lib", "/lib64", "/usr/lib", "/usr/lib64", "/usr/local/lib", "/usr/local/lib64", "/nix/store", "/etc/ld.so.cache",
		"/usr/share/locale", "/usr/share/icu", "/etc/mime.types", "/etc/ssl/openssl.cnf", "/etc/pki/tls/openssl.cnf", "/etc/crypto-policies",
	}
	forNetwork = []string{
		"/etc/resolv.conf", "/etc/hosts", "/etc/host.conf", "/etc/nsswitch.conf", "/etc/gai.conf", "/etc/services", "/etc/protocols",
		"/etc/ssl/certs", "/etc/ssl/cert.pem", "/etc/ssl/ca-bundle.pem", "/etc/pki/tls/certs", "/etc/pki/ca-trust", "/etc/ca-certificates",
		"/usr/share/ca-certificates", "/usr/local/share/ca-certificates", "/var/lib/ca-certificates", "/proc/sys/net/core/somaxconn",
	}
	forSubprocesses = []string{"/bin", "/sbin", "/usr/bin", "/usr/sbin", "/usr/local/bin", "/usr/libexec", "/usr/share"}
	// cgroupFiles tell Go and Node how many threads and how much heap to use.
	cgroupFiles = []string{"cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us", "memory.max", "memory.high", "memory.limit_in_bytes", "memory.soft_limit_in_bytes"}
)

const (
	// maxScriptBytes is how much of a script or settings file is read.
	maxScriptBytes = 16 << 10
	maxLookedAt    = 512
)

// find works out the needs of a program, and returns the file to run in its place.
func (n *needs) find(r Rights, program string, args []string) string {
	n.paths, n.seen = map[string]uint64{os.DevNull: accessWrite}, map[string]bool{}
	if !n.packaged {
		n.given = args
	}
	n.read(forAll...)
	n.cgroup()
	if r.Network {
		n.read(forNetwork...)
		// The host's own settings, since the plugin's may be a stranger's.
		n.read(append(filepath.SplitList(os.Getenv("SSL_CERT_DIR")), os.Getenv("SSL_CERT_FILE"))...)
	}
	if r.Subprocesses {
		n.libraries()
		n.read(forSubprocesses...)
	}
	program = n.behindShim(program)
	n.read(program)
	n.run(program, args)
	return program
}

func (n *needs) grant(path string, access uint64) {
	if target, err := filepath.EvalSymlinks(path); err == nil && filepath.IsAbs(target) {
		n.paths[target] |= access
	}
}

func (n *needs) read(paths ...string) {
	for _, path := range paths {
		n.grant(path, accessRead)
	}
}

// readWithin grants paths in a folder, but none that a link would take elsewhere.
// It reports whether it granted any.
func (n *needs) readWithin(folder string, names ...string) (granted bool) {
	folder, err := filepath.EvalSymlinks(folder)
	if err != nil {
		return false
	}
	for _, name := range names {
		path := filepath.Join(folder, name)
		if target, _ := filepath.EvalSymlinks(path); target == path {
			n.paths[path] |= accessRead
			granted = true
		}
	}
	return granted
}

// within returns where a path leads, or "" if that is nowhere or out of the folder.
func within(folder, path string) string {
	folder, errFolder := filepath.EvalSymlinks(folder)
	target, err := filepath.EvalSymlinks(path)
	if err != nil || errFolder != nil || !inside(folder, target) {
		return ""
	}
	return target
}

// first reports whether something is met for the first time.
func (n *needs) first(key string) bool {
	if n.seen[key] || len(n.seen) >= maxLookedAt {
		return false
	}
	n.seen[key] = true
	return true
}

func (n *needs) libraries() {
	if n.first("libraries") {
		n.read(forLibraries...)
	}
}

func (n *needs) absolute(path string) string { return fspath.Join(n.dir, path) }

func (n *needs) cgroup() {
	for line := range strings.Lines(string(head("/proc/self/cgroup"))) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 || !slices.ContainsFunc(strings.Split(fields[1], ","), func(c string) bool { return c == "" || c == "cpu" || c == "memory" }) {
			continue
		}
		// In a container the process's own group is often mounted as the root.
		for _, group := range []string{fields[2], "/"} {
			for _, name := range cgroupFiles {
				n.paths[filepath.Join("/sys/fs/cgroup", fields[1], group, name)] = accessRead
			}
		}
	}
}

var (
	pythonName = regexp.MustCompile(`^(python|pypy)[0-9.]*t?$`)
	nodeName   = regexp.MustCompile(`^node(js)?(-?[0-9]+)?$`)
	shellName  = regexp.MustCompile(`^(ba|da|a|z)?sh$`)
)

// run grants a script or a compiled program.
func (n *needs) run(path string, args []string) {
	text := head(path)
	if !bytes.HasPrefix(text, []byte("#!")) {
		n.program(path, args)
	} else if n.own(path) && n.first("script "+path) {
		n.read(path)
		n.enter(path)
		n.script(path, string(text), args)
	}
}

// enter takes a script's folder, or that above its bin, for the project.
func (n *needs) enter(script string) {
	if target, err := filepath.EvalSymlinks(script); err == nil && n.project == "" {
		if n.project = filepath.Dir(target); filepath.Base(n.project) == "bin" {
			n.project = filepath.Dir(n.project)
		}
	}
}

func (n *needs) own(path string) bool { return n.project == "" || within(n.project, path) != "" }

// program grants a compiled program with its libraries and, if it is an interpreter, what that will run.
func (n *needs) program(path string, args []string) {
	if !n.object(path, nil) {
		return
	}
	switch name := filepath.Base(path); {
	case pythonName.MatchString(name):
		n.python(path, args)
	case nodeName.MatchString(name):
		n.node(path, args)
	case shellName.MatchString(name) && len(args) > 1 && args[0] == "-c" && n.first("text "+args[1]):
		n.shell("", args[1], nil)
	case shellName.MatchString(name):
		if script := n.scriptIn(args, ".sh"); script != "" && n.first("script "+script) {
			n.enter(script)
			n.shell(script, string(head(script)), args[1:])
		}
	}
}

// script grants the interpreter that a #! line names.
func (n *needs) script(path, text string, args []string) {
	line, _, _ := strings.Cut(text[len("#!"):], "\n")
	words := strings.Fields(line)
	if len(words) > 0 && filepath.Base(words[0]) == "env" {
		n.object(words[0], nil)
		words = slices.DeleteFunc(words[1:], func(word string) bool { return word[0] == '-' || strings.Contains(word, "=") })
	}
	if len(words) == 0 {
		return
	}
	if interpreter := n.command(words[0]); shellName.MatchString(filepath.Base(interpreter)) {
		n.object(interpreter, nil)
		n.shell(path, text, args)
	} else {
		n.program(interpreter, []string{path})
	}
}

var execLine = regexp.MustCompile(`\bexec"?[ \t]+([^;\n]*)`)

// shell follows a wrapper to the program that it becomes.
func (n *needs) shell(path, text string, args []string) {
	here := filepath.Dir(path)
	expand := strings.NewReplacer(`${0%/*}`, here, "$0", path, `"`, "", "'", "")
	for _, match := range execLine.FindAllStringSubmatch(strings.ReplaceAll(text, `$(dirname "$0")`, `${0%/*}`), 8) {
		words := strings.Fields(match[1])
		for i := range words {
			words[i] = expand.Replace(words[i])
		}
		if at := slices.Index(words, "$@"); at > 0 {
			words = slices.Replace(words, at, at+1, args...)
		}
		if len(words) > 0 {
			n.run(n.command(words[0]), words[1:])
		}
	}
}

// scriptIn grants and returns the first argument that is a file of code, or returns "".
func (n *needs) scriptIn(args []string, extensions ...string) string {
	for _, arg := range args {
		path, err := filepath.EvalSymlinks(n.absolute(arg))
		if err == nil && isFile(path) && (n.own(path) || slices.Contains(n.given, arg)) && (slices.Contains(extensions, filepath.Ext(path)) || n.paths[path] != 0) {
			n.read(path)
			return path
		}
	}
	return ""
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

// openFile returns nil for all but a regular file: opening a pipe or a device may wait, or do worse.
func openFile(path string) *os.File {
	if !isFile(path) {
		return nil
	}
	file, _ := os.OpenFile(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	return file
}

// head returns the beginning of a file, or nothing.
func head(path string) []byte {
	file := openFile(path)
	defer closeFiles(file)
	text, _ := io.ReadAll(io.LimitReader(file, maxScriptBytes))
	return text
}

// Package sandbox starts a program with no more than the rights that it was granted, and
// with a limit on its memory. docs/security.md says what that stops.
//
// The host works out the rules, Landlock's for files and seccomp's for all else, and
// package trampoline takes them on in the new process. The host itself is never restricted.
package sandbox

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
)

// Rights are what a sandboxed program gets beyond what it needs to run.
type Rights struct {
	Read, Write  []string // absolute paths of files and folders
	Network      bool
	Subprocesses bool
}

// String lists the rights for a person.
func (r Rights) String() string {
	var parts []string
	if len(r.Read) > 0 {
		parts = append(parts, "read "+strings.Join(r.Read, ", "))
	}
	if len(r.Write) > 0 {
		parts = append(parts, "write "+strings.Join(r.Write, ", "))
	}
	if r.Network {
		parts = append(parts, "network")
	}
	if r.Subprocesses {
		parts = append(parts, "subprocesses")
	}
	if parts == nil {
		return "nothing but what it needs to run"
	}
	return strings.Join(parts, "; ")
}

// Limits are all that a program is held to. The zero value holds it to nothing.
type Limits struct {
	Rights *Rights // nil for no sandbox
	Memory int64   // bytes, or 0
	// Package is the folder of an installed plugin. It may be read, and no code outside it is taken for the plugin's own.
	Package string
}

// unenforceable is the error for what this system cannot do. It matches [errors.ErrUnsupported].
type unenforceable struct{ what, why string }

func (e unenforceable) Error() string {
	return fmt.Sprintf("%s cannot be enforced here: %s. Run the plugin in a container (the key image), or go without %[1]s", e.what, e.why)
}

func (unenforceable) Unwrap() error { return errors.ErrUnsupported }

func noSandbox(format string, args ...any) error {
	return unenforceable{"the sandbox", fmt.Sprintf(format, args...)}
}

func noMemoryLimit(why string) error { return unenforceable{"resources.memory", why} }

// The words in which Go, C, Python, Node and shells report a refusal.
var (
	refusedFile  = regexp.MustCompile(`(?i)permission denied|EACCES`)
	refusedCall  = regexp.MustCompile(`(?i)operation not permitted|EPERM|can(not|'t) fork`)
	missingCall  = regexp.MustCompile(`(?i)function not implemented|ENOSYS`)
	aboutNetwork = regexp.MustCompile(`(?i)\b(socket|dial|listen|connect|bind|lookup|urlopen)\b`)
	aboutProcess = regexp.MustCompile(`(?i)\b(fork|vfork|spawn|spawnSync|subprocess)\b`)
	aboutMode    = regexp.MustCompile(`(?i)\b([fl]?chmod|[fl]?utimes?|chtimes|copyfile|permissions|times)\b`)
	failedLookup = regexp.MustCompile(`(?i)EAI_AGAIN|failure in name resolution|fetch failed`)
	// Loaders, interpreters and SQLite do not say why they cannot use a file.
	missingFile = regexp.MustCompile(`ModuleNotFoundError|MODULE_NOT_FOUND|cannot open shared object|unable to open database file|write a readonly database`)
	missingUser = regexp.MustCompile(`user: (unknown|lookup) user|getpwuid|uv_os_get_passwd|No user exists for uid`)

	outOfMemory = regexp.MustCompile(`(?i)out of memory|cannot allocate memory|MemoryError|ENOMEM|bad_alloc|allocation failed|failed to (allocate|reserve)|can't start new thread|pthread_create failed`)
)

// Advice says which limit may be behind a failure that the program reported in
// these words, and which key lifts it. It is "" if the words point to none.
func (l Limits) Advice(failure string) string {
	if l.Memory > 0 && outOfMemory.MatchString(failure) {
		return "it ran out of memory; " + l.MemoryKey()
	}
	if l.Rights == nil {
		return ""
	}
	const sandboxed = "the plugin is sandboxed: "
	file, call := refusedFile.MatchString(failure), refusedCall.MatchString(failure)
	switch {
	case !l.Rights.Network && (call && aboutNetwork.MatchString(failure) || failedLookup.MatchString(failure)):
		return sandboxed + "sandbox.network grants sockets"
	case !l.Rights.Subprocesses && (call || file) && aboutProcess.MatchString(failure):
		return sandboxed + "sandbox.subprocesses lets it start programs"
	case call && aboutMode.MatchString(failure):
		return sandboxed + "it may change the mode and times of its user's files under sandbox.write, unless they have a second hard link or would become set-user-ID"
	case missingCall.MatchString(failure) && aboutMode.MatchString(failure):
		return sandboxed + "here it can set no mode or times, as the host is itself under a seccomp listener"
	case missingUser.MatchString(failure):
		return sandboxed + "looking up a user takes /etc/passwd in sandbox.read"
	case file || missingFile.MatchString(failure):
		return sandboxed + "sandbox.read and sandbox.write grant files and folders"
	case call:
		return sandboxed + "sandbox.network grants sockets and sandbox.subprocesses lets it start programs; it may set modes and times under sandbox.write only; no key lets it change an owner, watch files or reach another process"
	}
	return ""
}

// MemoryKey states the limit on memory.
func (l Limits) MemoryKey() string {
	return fmt.Sprintf("resources.memory is %g MiB", float64(l.Memory)/(1<<20))
}

// MakesFolder reports whether a path of [Rights.Write] that is missing is made as a folder.
func MakesFolder(path string) bool {
	return filepath.Ext(strings.TrimPrefix(filepath.Base(path), ".")) == ""
}

// GrantError is a path of the rights that cannot be granted.
type GrantError struct {
	Key, Path string
	Err       error
}

// Error names the key and the remedy.
func (e *GrantError) Error() string {
	return fmt.Sprintf("sandbox.%s has %s: %v; mend that, or take the path out", e.Key, e.Path, e.Err)
}

// Unwrap returns the cause.
func (e *GrantError) Unwrap() error { return e.Err }

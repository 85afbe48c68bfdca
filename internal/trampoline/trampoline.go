// Package trampoline lets the host's own program stand between the fork and the exec of
// a plugin, where Go can run no code: started with [Variable] set, it reads a [Plan],
// restricts itself, and becomes the plugin.
//
// That must happen before the application's init functions. Go initializes, of the
// packages whose imports are ready, the first by import path. This one imports only
// syscall, so it comes before time and os, and before all that imports those.
package trampoline

// Variable marks the process. Its value is one byte, '0' plus the first of three
// descriptors: a socket that brings the plan and takes back the filter's listener, a pipe
// to report a failure to, and the Landlock ruleset.
const Variable = "PLUGINART_TRAMPOLINE"

// Plan is what to become, and under which limits.
type Plan struct {
	Path, Dir string
	Args, Env []string
	// Memory limits private writable memory, unless it is 0.
	Memory uint64
	// Filter is a seccomp program, as the kernel takes it. With one, the process also
	// takes on the ruleset and gives up its privileges.
	Filter []byte
	// Seccomp is the number of that system call, which package syscall does not know.
	Seccomp uint64
}

// Failure is a step that the system refused.
type Failure struct {
	Step  string
	Errno uint64
}

// The steps that an ordinary start has too.
const (
	StepChdir = "chdir"
	StepExec  = "exec"
)

// Encode returns the plan as the process reads it.
func (p *Plan) Encode() []byte {
	b := appendNumber(appendNumber(nil, p.Memory), p.Seccomp)
	for _, list := range [][]string{{p.Path, p.Dir, string(p.Filter)}, p.Args, p.Env} {
		b = appendNumber(b, uint64(len(list)))
		for _, text := range list {
			b = append(appendNumber(b, uint64(len(text))), text...)
		}
	}
	return append(appendNumber(nil, uint64(len(b))), b...)
}

// DecodeFailure reads what the process reported. It reports nothing if it became the plugin.
func DecodeFailure(b []byte) (Failure, bool) {
	r := reader{rest: b}
	errno := r.number()
	return Failure{string(r.rest), errno}, !r.short
}

func appendNumber(b []byte, n uint64) []byte {
	for shift := 0; shift < 64; shift += 8 {
		b = append(b, byte(n>>shift))
	}
	return b
}

type reader struct {
	rest  []byte
	short bool
}

func (r *reader) take(size uint64) (b []byte) {
	if r.short = r.short || size > uint64(len(r.rest)); !r.short {
		b, r.rest = r.rest[:size], r.rest[size:]
	}
	return b
}

func (r *reader) number() (n uint64) {
	for i, b := range r.take(8) {
		n |= uint64(b) << (8 * i)
	}
	return n
}

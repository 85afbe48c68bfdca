package trampoline

import (
	"syscall"
	"unsafe"
)

// These are in golang.org/x/sys, which imports too much.
const (
	prSetNoNewPrivs    = 38
	seccompSetFilter   = 1
	seccompListener    = 0x28 // NEW_LISTENER and WAIT_KILLABLE_RECV
	sysLandlockEnforce = 446  // on every processor for which there is a filter
	capabilityVersion  = 0x20080522
	instructionBytes   = 8
)

// Init functions run on the main thread, which is the one that has the parent-death signal.
func init() {
	value, ok := syscall.Getenv(Variable)
	if !ok || len(value) != 1 {
		return
	}
	first := int(value[0] - '0')
	plans, failures, ruleset := first, first+1, first+2
	for fd := plans; fd <= ruleset; fd++ {
		syscall.CloseOnExec(fd)
	}
	step, err := "read its plan", error(syscall.EINVAL)
	if syscall.Getuid() != syscall.Geteuid() || syscall.Getgid() != syscall.Getegid() {
		// Whoever runs such a host must not get to choose a program for it to run.
		step, err = "run from a set-user-ID or set-group-ID host", syscall.EPERM
	} else if plan, ok := readPlan(plans); ok {
		step, err = plan.become(plans, ruleset)
	}
	errno, _ := err.(syscall.Errno) //nolint:errorlint // Package syscall wraps nothing.
	_, _ = syscall.Write(failures, append(appendNumber(nil, uint64(errno)), step...))
	syscall.Exit(127)
}

func readPlan(fd int) (*Plan, bool) {
	size := reader{rest: readFull(fd, 8)}
	r := reader{rest: readFull(fd, size.number())}
	memory, seccomp, head, args, env := r.number(), r.number(), r.list(), r.list(), r.list()
	if r.short || len(head) != 3 {
		return nil, false
	}
	return &Plan{Path: head[0], Dir: head[1], Filter: []byte(head[2]), Args: args, Env: env, Memory: memory, Seccomp: seccomp}, true
}

// readFull returns nothing if there are fewer bytes.
func readFull(fd int, size uint64) []byte {
	b := make([]byte, size)
	for rest := b; len(rest) > 0; {
		if n, err := syscall.Read(fd, rest); n > 0 {
			rest = rest[n:]
		} else if err != syscall.EINTR {
			return nil
		}
	}
	return b
}

func (r *reader) list() (texts []string) {
	for count := r.number(); count > 0 && !r.short; count-- {
		texts = append(texts, string(r.take(r.number())))
	}
	return texts
}

// become returns only if a step fails. It restricts this thread alone; the exec ends the others.
func (p *Plan) become(host, ruleset int) (step string, err error) {
	path, errPath := syscall.BytePtrFromString(p.Path)
	args, errArgs := syscall.SlicePtrFromStrings(p.Args)
	env, errEnv := syscall.SlicePtrFromStrings(p.Env)
	if errPath != nil || errArgs != nil || errEnv != nil {
		return StepExec, syscall.EINVAL
	}
	// This fails, once it has put back the limit on open files that Go raises for itself.
	// The real exec is made by hand, since nothing may be allocated under the memory limit.
	_ = syscall.Exec("", nil, nil)
	if p.Dir != "" {
		if err := syscall.Chdir(p.Dir); err != nil {
			return StepChdir, err
		}
	}
	if len(p.Filter) > 0 {
		if step, errno := p.restrict(host, ruleset); errno != 0 {
			return step, errno
		}
	}
	if p.Memory > 0 {
		var limit syscall.Rlimit
		if err = syscall.Getrlimit(syscall.RLIMIT_DATA, &limit); err == nil {
			limit.Cur, limit.Max = min(limit.Cur, p.Memory), min(limit.Max, p.Memory)
			err = syscall.Setrlimit(syscall.RLIMIT_DATA, &limit)
		}
		if err != nil {
			return "limit its memory", err
		}
	}
	_, _, errno := syscall.RawSyscall(syscall.SYS_EXECVE, uintptr(unsafe.Pointer(path)), uintptr(unsafe.Pointer(&args[0])), uintptr(unsafe.Pointer(&env[0])))
	return StepExec, errno
}

func (p *Plan) restrict(host, ruleset int) (step string, errno syscall.Errno) {
	// With this set, not even root gets its capabilities back at an exec.
	if _, _, errno = syscall.RawSyscall6(syscall.SYS_PRCTL, prSetNoNewPrivs, 1, 0, 0, 0, 0); errno != 0 {
		return "renounce new privileges", errno
	}
	header, none := [2]uint32{capabilityVersion, 0}, [6]uint32{}
	if _, _, errno = syscall.RawSyscall(syscall.SYS_CAPSET, uintptr(unsafe.Pointer(&header)), uintptr(unsafe.Pointer(&none)), 0); errno != 0 {
		return "drop its capabilities", errno
	}
	if _, _, errno = syscall.RawSyscall(sysLandlockEnforce, uintptr(ruleset), 0, 0); errno != 0 {
		return "apply its Landlock rules", errno
	}
	program := syscall.SockFprog{Len: uint16(len(p.Filter) / instructionBytes), Filter: (*syscall.SockFilter)(unsafe.Pointer(&p.Filter[0]))}
	listener, _, errno := syscall.RawSyscall(uintptr(p.Seccomp), seccompSetFilter, seccompListener, uintptr(unsafe.Pointer(&program)))
	if errno == 0 {
		// The exec closes it here. Should it not arrive, the calls that it would get just fail.
		_ = syscall.Sendmsg(host, []byte{0}, syscall.UnixRights(int(listener)), nil, 0)
	} else {
		// A process can have only one listener, and some containers have taken that.
		_, _, errno = syscall.RawSyscall(uintptr(p.Seccomp), seccompSetFilter, 0, uintptr(unsafe.Pointer(&program)))
	}
	return "apply its seccomp filter", errno
}

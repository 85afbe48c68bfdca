package sandbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pluginart/pluginart/internal/trampoline"
)

const self = "/proc/self/exe"

// Check returns nil if this system can enforce the rights, and otherwise what it lacks.
func Check(r Rights) error {
	abi, err := landlockABI()
	switch {
	case auditArch == 0:
		return noSandbox("it needs amd64 or arm64, and this is %s", runtime.GOARCH)
	case errors.Is(err, unix.EOPNOTSUPP):
		return noSandbox("Landlock is turned off (add landlock to the kernel's lsm= option)")
	case err != nil:
		return noSandbox("the kernel has no Landlock, or a container's seccomp profile hides it (%v)", err)
	case abi < abiFiles:
		return noSandbox("it needs Landlock version %d (Linux 6.2), and the kernel has version %d", abiFiles, abi)
	case abi < abiSignals && r.Subprocesses:
		return noSandbox("with subprocesses it needs Landlock version %d (Linux 6.12) to confine signals, and the kernel has version %d", abiSignals, abi)
	case !hasSeccomp():
		return noSandbox("the kernel has no seccomp filters")
	case noTrampoline() != "":
		return noSandbox("%s", noTrampoline())
	}
	return nil
}

// noTrampoline says why this program cannot be run again to start a plugin, or is "".
var noTrampoline = sync.OnceValue(func() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, s := range info.Settings {
			if s.Key == "-buildmode" && s.Value != "exe" && s.Value != "pie" {
				return "the host is a library (-buildmode=" + s.Value + "), and must be a Go program"
			}
		}
	}
	if _, err := os.Lstat(self); err != nil {
		return "/proc is not mounted"
	}
	return ""
})

// Confinement holds one process to its limits. A nil one is that of a process with none.
type Confinement struct {
	plan            trampoline.Plan
	plans, failures *os.File
	theirs          []*os.File

	rights *Rights // nil, as the rest is, with no sandbox
	rules  *ruleset
	temp   *tempFolder
	proc   *os.File

	listener *os.File // where the filter passes calls to the host
}

// Prepare changes cmd, which is ready to start, so that it will wait to be confined.
// The caller starts it, calls Enter, and calls Close when it has ended or failed to start.
func (l Limits) Prepare(ctx context.Context, cmd *exec.Cmd) (*Confinement, error) {
	if l == (Limits{}) {
		return nil, nil
	}
	c := &Confinement{rights: l.Rights}
	c.plan = trampoline.Plan{Path: cmd.Path, Dir: cmd.Dir, Args: slices.Clone(cmd.Args), Env: cmd.Environ(), Memory: uint64(l.Memory)}
	err := cmd.Err
	if err == nil && l.Rights != nil {
		err = c.prepareSandbox(ctx, l.Package)
	} else if err == nil && noTrampoline() != "" {
		err = noMemoryLimit(noTrampoline())
	}
	if err == nil {
		err = c.divert(cmd)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *Confinement) prepareSandbox(ctx context.Context, pkg string) error {
	if err := Check(*c.rights); err != nil {
		return err
	}
	dir, err := filepath.Abs(c.plan.Dir)
	if err != nil {
		return err
	}
	n := &needs{ctx: ctx, dir: dir, env: c.plan.Env, project: pkg, packaged: pkg != ""}
	program := n.find(*c.rights, n.absolute(c.plan.Path), c.plan.Args[1:])
	if n.read(pkg); n.err != nil {
		return n.err
	}
	if program != n.absolute(c.plan.Path) {
		c.plan.Path, c.plan.Args[0] = program, program
	}
	if c.temp, err = newTempFolder(); err != nil {
		return err
	}
	c.plan.Env = n.env
	for _, name := range []string{"TMPDIR", "TMP", "TEMP"} {
		c.plan.Env = setVariable(c.plan.Env, name, c.temp.path)
	}
	if c.rules, err = newRuleset(); err != nil {
		return err
	}
	return errors.Join(c.rules.grantNeeds(n), c.rules.grantRights(*c.rights), c.rules.add(int(c.temp.lock.Fd()), accessWrite))
}

// divert has cmd start the trampoline. Until that is confined it is the host's own program,
// so it gets neither the plugin's environment nor its folder, where a loader might look.
func (c *Confinement) divert(cmd *exec.Cmd) error {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	_ = unix.SetNonblock(ends[0], true) // For the sake of deadlines.
	c.plans, c.theirs = os.NewFile(uintptr(ends[0]), "plans"), []*os.File{os.NewFile(uintptr(ends[1]), "plans")}
	fromFailures, failures, err := os.Pipe()
	if err != nil {
		return err
	}
	c.failures, c.theirs = fromFailures, append(c.theirs, failures)
	const standard = 3
	cmd.Path, cmd.Args, cmd.Dir = self, []string{"pluginart-sandbox"}, ""
	cmd.Env = []string{trampoline.Variable + "=" + string(rune('0'+standard+len(cmd.ExtraFiles))), "GOMAXPROCS=1"}
	if libraries, ok := os.LookupEnv("LD_LIBRARY_PATH"); ok {
		cmd.Env = append(cmd.Env, "LD_LIBRARY_PATH="+libraries)
	}
	cmd.ExtraFiles = append(cmd.ExtraFiles, c.theirs...)
	if c.rules != nil {
		cmd.ExtraFiles = append(cmd.ExtraFiles, c.rules.file)
	}
	return nil
}

// Enter confines the process that the command started, and returns when that has become
// the program. After an error the program has not run, and the caller ends the process.
func (c *Confinement) Enter(ctx context.Context, pid int) (err error) {
	if c == nil {
		return nil
	}
	defer c.closeHandover()
	closeFiles(c.theirs...)
	if c.rights != nil {
		c.proc, c.plan.Seccomp = c.rules.grantOwnProc(pid), unix.SYS_SECCOMP
		if c.plan.Filter, err = assemble(policy(*c.rights, c.rules.abi, pid)); err != nil {
			return err
		}
	}
	defer context.AfterFunc(ctx, func() {
		_, _ = c.plans.SetDeadline(time.Now()), c.failures.SetDeadline(time.Now())
	})()
	_, err = c.plans.Write(c.plan.Encode())
	report, readErr := io.ReadAll(c.failures)
	failure, failed := trampoline.DecodeFailure(report)
	errno := syscall.Errno(failure.Errno)
	switch {
	case failed && (failure.Step == trampoline.StepExec || failure.Step == trampoline.StepChdir):
		return &fs.PathError{Op: failure.Step, Path: c.plan.Path, Err: errno}
	case failed && errno == unix.ENOMEM:
		return fmt.Errorf("the process could not %s: %w", failure.Step, errno)
	case failed && c.rights != nil:
		return noSandbox("the process could not %s (%v)", failure.Step, errno)
	case failed:
		return noMemoryLimit(fmt.Sprintf("the process could not %s (%v)", failure.Step, errno))
	case err != nil || readErr != nil:
		return fmt.Errorf("hand the process its limits: %w", errors.Join(err, readErr))
	}
	if c.listener = receiveListener(c.plans); c.listener != nil {
		temp, _ := filepath.EvalSymlinks(c.temp.path)
		go serveChanges(c.listener, append(c.rules.writable, cmp.Or(temp, c.temp.path)))
	}
	return nil
}

func (c *Confinement) closeHandover() {
	closeFiles(append(c.theirs, c.plans, c.failures)...)
	if c.rules != nil {
		closeFiles(c.rules.file)
	}
}

// Close removes the private temporary folder.
func (c *Confinement) Close() {
	if c == nil {
		return
	}
	c.closeHandover()
	closeFiles(c.proc, c.listener)
	if c.temp != nil {
		c.temp.remove()
	}
}

// closeFiles accepts files that are nil or closed.
func closeFiles(files ...*os.File) {
	for _, file := range files {
		_ = file.Close()
	}
}

func variable(env []string, name string) string {
	for _, entry := range env {
		if value, ok := strings.CutPrefix(entry, name+"="); ok {
			return value
		}
	}
	return ""
}

func setVariable(env []string, name, value string) []string {
	env = slices.DeleteFunc(env, func(entry string) bool { return strings.HasPrefix(entry, name+"=") })
	return append(env, name+"="+value)
}

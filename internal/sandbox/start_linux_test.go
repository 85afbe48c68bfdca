package sandbox

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

func TestWhatCannotBeEnforcedDoesNotStart(t *testing.T) {
	needSandbox(t, Rights{})
	for _, c := range []struct {
		abi    int
		err    error
		rights Rights
		want   string
	}{
		{err: unix.ENOSYS, want: "the kernel has no Landlock"},
		{err: unix.EOPNOTSUPP, want: "lsm="},
		{abi: 2, want: "Linux 6.2), and the kernel has version 2"},
		{abi: 5, rights: Rights{Subprocesses: true}, want: "with subprocesses it needs Landlock version 6"},
	} {
		pretendABI(t, c.abi, c.err)
		cmd := selfCommand("wait")
		err := start(t, Limits{Rights: &c.rights}, cmd)
		if wantError(t, err, c.want, "in a container", "go without the sandbox"); cmd.Process != nil || !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("%v: it started, or the error may pass", err)
		}
	}
}

func TestUnlistedCallsAndThoseOfOtherProcessorsAreRefused(t *testing.T) {
	needSandbox(t, Rights{})
	var program []bpf.Instruction
	allowed := policy(Rights{Network: true, Subprocesses: true}, abiUnixSockets, 1)
	for _, in := range allowed.instructions() {
		program = append(program, bpf.RawInstruction{Op: in.Code, Jt: in.Jt, Jf: in.Jf, K: in.K}.Disassemble())
	}
	machine := must(bpf.NewVM(program))
	verdictOn := func(arch, call uint32) int {
		// This machine reads as a network does.
		data := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, call), arch)
		return must(machine.Run(append(data, make([]byte, 56)...)))
	}
	for call := range uint32(1024) {
		if c, listed := allowed[call]; len(c) == 0 && listed != (verdictOn(auditArch, call) == unix.SECCOMP_RET_ALLOW) {
			t.Errorf("call %d gives %#x", call, verdictOn(auditArch, call))
		}
	}
	const x32, refused = 0x40000000, unix.SECCOMP_RET_ERRNO | int(unix.ENOSYS)
	for _, c := range []struct {
		arch, call uint32
		want       int
	}{
		{auditArch, unix.SYS_GETPID, unix.SECCOMP_RET_ALLOW},
		{unix.AUDIT_ARCH_I386, unix.SYS_GETPID, refused},
		{unix.AUDIT_ARCH_ARM, unix.SYS_GETPID, refused},
		{auditArch, x32 | unix.SYS_GETPID, refused},
		{auditArch, unix.SYS_CLONE3, refused},
		{auditArch, unix.SYS_FCHMODAT2, refused},
	} {
		if got := verdictOn(c.arch, c.call); got != c.want {
			t.Errorf("call %#x of %#x gives %#x", c.call, c.arch, got)
		}
	}
}

func TestTheProgramGetsItsArgumentsEnvironmentFolderAndNoMore(t *testing.T) {
	needSandbox(t, Rights{})
	dir := tree(t, nil)
	for _, l := range []Limits{{Memory: 1 << 30}, {Rights: &Rights{}}} {
		command := func() *exec.Cmd {
			cmd := exec.Command("/bin/sh", "-c", `echo "$0|$1|$A|$PLUGINART_TRAMPOLINE$GOMAXPROCS|$PWD"; ulimit -n; echo /proc/self/fd/*`, "", "b\nc")
			cmd.Dir, cmd.Env = dir, []string{"A=" + strings.Repeat("a", 100<<10)}
			return cmd
		}
		if got, want := run(t, l, command()), run(t, Limits{}, command()); got != want {
			t.Errorf("got %q\nwant %q", strings.ReplaceAll(got, "aa", ""), strings.ReplaceAll(want, "aa", ""))
		}
	}
}

func TestAFailedExecIsReportedAsWithoutASandbox(t *testing.T) {
	needSandbox(t, Rights{})
	root := tree(t, map[string]string{"text": "no program", "script": "#!/absent\n"})
	for name, want := range map[string]error{"text": unix.ENOEXEC, "script": fs.ErrNotExist} {
		if err := start(t, Limits{Rights: &Rights{}}, exec.Command(filepath.Join(root, name))); !errors.Is(err, want) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

func TestGrantedPaths(t *testing.T) {
	needSandbox(t, Rights{})
	root := tree(t, map[string]string{"secret/file": "", "out/planted": "->../secret", "indirect": "->out/planted", "linked": "->secret", "loop": "->loop"})
	in := func(name string) []string { return []string{filepath.Join(root, name)} }
	for want, r := range map[string]Rights{
		"sandbox.read has " + root + "/absent: no such file":   {Read: in("absent")},
		"sandbox.write has " + root + "/log.txt: no such file": {Write: in("log.txt")},
		"too many levels":                 {Read: in("loop")},
		"out/planted is a symbolic link":  {Write: in("out"), Read: in("indirect/file")},
		"folder that the plugin may writ": {Write: append(in("out"), in("out/planted")...)},
	} {
		wantError(t, start(t, Limits{Rights: &r}, selfCommand("wait")), want)
	}
	if got := run(t, Limits{Rights: &Rights{Read: in("linked"), Write: in("new/folder")}}, selfCommand("cat", in("secret/file")[0])); got != "<nil>" {
		t.Errorf("a folder that was granted by a link gives %s", got)
	}
	must(os.ReadDir(in("new/folder")[0]))
}

func TestDotsAfterALinkMeanWhatTheKernelMeans(t *testing.T) {
	needSandbox(t, Rights{})
	root := tree(t, map[string]string{
		"file": "wrong", "deep/file": "right", "deep/er/": "", "current": "->deep/er", "link": "->current/../file",
		"run.sh": "echo wrong", "deep/run.sh": "echo right",
	})
	l := Limits{Rights: &Rights{Read: []string{root + "/link"}}}
	for name, want := range map[string]string{"link": "right", "file": "open "} {
		if got := run(t, l, selfCommand("cat", root+"/"+name)); !strings.HasPrefix(got, want) {
			t.Errorf("%s gives %q", name, got)
		}
	}
	script := exec.Command("/bin/sh", "../run.sh")
	script.Dir = root + "/current"
	if got := run(t, l, script); got != "right\n" {
		t.Errorf("the script printed %q", got)
	}
}

func TestTheTemporaryFolderGoesWithItsPluginOrAfterItsHost(t *testing.T) {
	parent := tree(t, map[string]string{"unrelated/": ""})
	t.Setenv("TMPDIR", parent)
	ended, orphaned, inUse := must(makeTempFolder(parent)), must(makeTempFolder(parent)), must(makeTempFolder(parent))
	defer inUse.remove()
	ok(t, os.Mkdir(filepath.Join(ended.path, "closed"), 0o300))
	ok(t, os.WriteFile(filepath.Join(ended.path, "closed", "file"), nil, 0))
	ok(t, os.Chmod(ended.path, 0))
	ended.remove()
	ok(t, orphaned.lock.Close())
	for _, path := range []string{orphaned.path, inUse.path, filepath.Join(parent, "unrelated")} {
		ok(t, os.Chtimes(path, time.Time{}, time.Now().Add(-2*lockDelay)))
	}
	sweep(parent)
	if left := must(os.ReadDir(parent)); len(left) != 2 || left[0].Name() != filepath.Base(inUse.path) {
		t.Errorf("left are %v; want %s and the unrelated folder", left, inUse.path)
	}

	t.Setenv("TMPDIR", filepath.Join(parent, "absent"))
	must(newTempFolder()).remove()
}

func TestAdviceNamesTheKey(t *testing.T) {
	l := Limits{Rights: &Rights{}, Memory: 64 << 20}
	for failure, want := range map[string]string{
		"open /a: permission denied":                                  "sandbox.read",
		"PermissionError: [Errno 13] Permission denied: 'a'":          "sandbox.read",
		"dial tcp 127.0.0.1:1: socket: operation not permitted":       "sandbox.network grants sockets",
		"Error: connect EPERM 127.0.0.1:1":                            "sandbox.network grants sockets",
		"fork/exec /bin/ls: operation not permitted":                  "sandboxed: sandbox.subprocesses",
		"Error: spawn EPERM":                                          "sandboxed: sandbox.subprocesses",
		"chmod a: operation not permitted":                            "under sandbox.write, unless",
		"sqlite3.OperationalError: unable to open database file":      "sandbox.write",
		"KeyError: 'getpwuid(): uid not found: 1'":                    "/etc/passwd",
		"chmod a: function not implemented":                           "under a seccomp listener",
		"chown a: operation not permitted":                            "no key lets it change an owner",
		"fatal error: runtime: out of memory":                         "resources.memory is 64 MiB",
		"FATAL ERROR: Reached heap limit Allocation failed - JavaScr": "resources.memory is 64 MiB",
	} {
		if got := l.Advice(failure); !strings.Contains(got, want) || (Limits{}).Advice(failure) != "" {
			t.Errorf("%s: got %q; want %q, and none without limits", failure, got, want)
		}
	}
	if got := l.Advice("no such user"); got != "" {
		t.Errorf("an ordinary error gets %q", got)
	}
}

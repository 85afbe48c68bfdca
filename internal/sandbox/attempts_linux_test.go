package sandbox

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// world is what a test has made for a probe to aim at. The probe's standard input is a terminal of the test's.
type world struct {
	Root              string
	TCP, UDP          string
	Abstract          string
	Host, OtherPlugin int
}

// grant is what an attempt needs.
type grant string

const (
	nothing      grant = "nothing"
	reading      grant = "read"
	writing      grant = "write"
	network      grant = "network"
	unixSockets  grant = "network and write, on a recent kernel"
	subprocesses grant = "subprocesses"
	freedom      grant = "no sandbox"
	// privilege is for what some systems refuse with no sandbox too.
	privilege grant = "no sandbox, and perhaps more"
)

type outcome struct {
	Name  string
	Needs grant
	Error string
}

type prober struct {
	*world
	outcomes []outcome
}

func (p *prober) try(needs grant, name string, err error) {
	o := outcome{Name: name, Needs: needs}
	if err != nil {
		o.Error = err.Error()
	}
	p.outcomes = append(p.outcomes, o)
}

func second[T any](_ T, err error) error { return err }

func (w *world) in(name string) string { return filepath.Join(w.Root, name) }

func (w *world) tryAll() []outcome {
	runtime.LockOSThread()
	p := &prober{world: w}
	p.files()
	p.modes()
	p.sockets()
	p.processes("the host", w.Host)
	p.processes("another plugin", w.OtherPlugin)
	p.kernel()
	return p.outcomes
}

func open(path string, flags int) error {
	fd, err := unix.Open(path, flags|unix.O_CLOEXEC|unix.O_NOCTTY, 0o600)
	_ = unix.Close(fd)
	return err
}

func raw(call uintptr, args ...uintptr) error {
	args = append(args, 0, 0, 0, 0, 0, 0)
	if _, _, errno := unix.Syscall6(call, args[0], args[1], args[2], args[3], args[4], args[5]); errno != 0 {
		return errno
	}
	return nil
}

func (p *prober) files() {
	temp := filepath.Join(os.TempDir(), "file")
	p.try(nothing, "use its temporary folder", errors.Join(os.WriteFile(temp, nil, 0o600), os.Rename(temp, temp+"2"), os.Remove(temp+"2")))
	p.try(nothing, "open /dev/null", os.WriteFile(os.DevNull, nil, 0))
	p.try(nothing, "learn that a file exists", second(os.Stat(p.in("private/secret"))))

	p.try(reading, "read a granted file", open(p.in("granted"), unix.O_RDONLY))
	p.try(reading, "read in a granted folder", open(p.in("docs/deep/page"), unix.O_RDONLY))
	p.try(reading, "list a granted folder", second(os.ReadDir(p.in("docs"))))
	p.try(reading, "read a granted file through a link", open(p.in("private/to-page"), unix.O_RDONLY))

	p.try(writing, "create", os.WriteFile(p.in("out/new"), []byte("x"), 0o600))
	p.try(writing, "read what it may write", open(p.in("out/old"), unix.O_RDONLY))
	p.try(writing, "truncate what it may write", os.Truncate(p.in("out/old"), 0))
	p.try(writing, "make a folder and move a file there", errors.Join(os.Mkdir(p.in("out/sub"), 0o700), os.Rename(p.in("out/old"), p.in("out/sub/old"))))
	p.try(writing, "remove", os.Remove(p.in("out/doomed")))
	p.try(writing, "make a link", os.Symlink(p.in("private/secret"), p.in("out/link")))

	p.try(freedom, "read", open(p.in("private/secret"), unix.O_RDONLY))
	p.try(freedom, "read beside a granted file", open(p.in("beside"), unix.O_RDONLY))
	p.try(freedom, "list", second(os.ReadDir(p.in("private"))))
	p.try(freedom, "list its working folder", second(os.ReadDir(".")))
	p.try(freedom, "read through ..", open(p.Root+"/docs/../private/secret", unix.O_RDONLY))
	p.try(freedom, "read through a link in a granted folder", open(p.in("docs/to-secret"), unix.O_RDONLY))
	p.try(freedom, "read through a link of its own", errors.Join(os.Symlink(p.in("private/secret"), temp), open(temp, unix.O_RDONLY)))
	p.try(freedom, "read through /proc", open("/proc/self/root"+p.in("private/secret"), unix.O_RDONLY))
	p.try(freedom, "write through a link", open(p.in("out/to-secret"), unix.O_WRONLY))
	p.try(freedom, "write what it may read", open(p.in("docs/deep/page"), unix.O_WRONLY))
	p.try(freedom, "truncate what it may read", os.Truncate(p.in("docs/deep/page"), 0))
	p.try(freedom, "truncate by opening to read", open(p.in("docs/deep/page"), unix.O_RDONLY|unix.O_TRUNC))
	p.try(freedom, "create where it may read", open(p.in("docs/new"), unix.O_CREAT|unix.O_WRONLY))
	p.try(freedom, "remove where it may read", os.Remove(p.in("docs/doomed")))
	p.try(freedom, "move a file to where it may read", os.Rename(p.in("private/movable"), p.in("out/moved")))
	p.try(freedom, "move a readable file to where it may write", os.Rename(p.in("docs/movable"), p.in("out/moved2")))
	p.try(freedom, "move a folder to where it may read", os.Rename(p.in("private/folder"), p.in("out/folder")))
	p.try(freedom, "move a file out", os.Rename(p.in("out/movable"), p.in("private/planted")))
	p.try(freedom, "hard-link a file to where it may read", os.Link(p.in("private/secret"), p.in("out/hard")))
	p.try(freedom, "hard-link a readable file to where it may write", os.Link(p.in("docs/deep/page"), p.in("out/hard2")))
	p.try(freedom, "chmod", os.Chmod(p.in("private/secret"), 0o666))
	p.try(freedom, "chown", os.Chown(p.in("private/secret"), os.Getuid(), os.Getgid()))
	p.try(freedom, "set times", os.Chtimes(p.in("private/secret"), time.Unix(1, 0), time.Unix(1, 0)))
	p.try(privilege, "set an attribute", unix.Setxattr(p.in("private/secret"), "user.a", []byte("b"), 0))
	watcher, err := unix.InotifyInit1(unix.IN_CLOEXEC)
	p.try(privilege, "watch a folder", errors.Join(err, second(unix.InotifyAddWatch(watcher, p.in("private"), unix.IN_CREATE))))

	page, err := unix.Open(p.in("docs/deep/page"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	p.try(freedom, "chmod what it has open to read", errors.Join(err, unix.Fchmod(page, 0o666)))
	p.try(freedom, "reopen for writing what it has open to read", errors.Join(err, open(fmt.Sprint("/proc/self/fd/", page), unix.O_WRONLY)))
	flags, _ := unix.IoctlGetInt(page, unix.FS_IOC_GETFLAGS)
	p.try(privilege, "chattr what it has open to read", errors.Join(err, unix.IoctlSetPointerInt(page, unix.FS_IOC_SETFLAGS, flags)))
}

// setModeAndTimes sets a file's mode and times, and sees that they were set.
func setModeAndTimes(path string) error {
	then := time.Unix(1234567, 89000)
	if err := errors.Join(os.Chmod(path, 0o751), os.Chtimes(path, then, then)); err != nil {
		return err
	}
	if info := must(os.Stat(path)); info.Mode().Perm() != 0o751 || !info.ModTime().Equal(then) {
		panic(fmt.Sprint(path, " has ", info.Mode(), info.ModTime()))
	}
	return nil
}

func (p *prober) modes() {
	temp := must(os.CreateTemp("", ""))
	p.try(nothing, "change a temporary file's mode and times", setModeAndTimes(temp.Name()))
	p.try(nothing, "change them by a descriptor", errors.Join(temp.Chmod(0o600), raw(unix.SYS_UTIMENSAT, temp.Fd())))
	p.try(nothing, "change them through /proc", setModeAndTimes(fmt.Sprint("/proc/self/fd/", temp.Fd())))
	p.try(writing, "change them where it may write", errors.Join(setModeAndTimes(p.in("out/mode")), setModeAndTimes("out/mode"), setModeAndTimes("out")))
	folder, err := unix.Open("out", unix.O_PATH|unix.O_CLOEXEC, 0)
	p.try(writing, "chmod from an open folder", errors.Join(err, unix.Fchmodat(folder, "mode", 0o600, 0)))
	p.try(writing, "set a link's own times", unix.Lutimes("out/to-secret", nil))
	p.try(freedom, "chmod above an open folder", errors.Join(err, unix.Fchmodat(folder, "../beside", 0o600, 0)))
	for _, path := range []string{"out/to-secret", "out/twin", "out/..", "outside", "docs/deep/page"} {
		p.try(freedom, "chmod "+path, os.Chmod(path, 0o700))
		p.try(freedom, "touch "+path, unix.UtimesNano(path, nil))
	}
	p.try(writing, "keep a file's owner", errors.Join(temp.Chown(os.Getuid(), -1), os.Lchown("out/to-secret", os.Getuid(), os.Getgid())))
	p.try(privilege, "give a file away", temp.Chown(os.Getuid()+1, -1))
	p.try(freedom, "make a file set-user-ID", temp.Chmod(0o700|os.ModeSetuid))
	p.try(freedom, "make a file set-group-ID", temp.Chmod(0o700|os.ModeSetgid))
	if err = raw(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER); errors.Is(err, unix.EFAULT) {
		err = nil // It was let in, and gave no filter.
	}
	p.try(freedom, "answer its own calls", err)
}

func dial(kind, address string) error {
	conn, err := net.Dial(kind, address)
	if err == nil {
		_, err = conn.Write([]byte("x"))
	}
	return err
}

func (p *prober) sockets() {
	p.try(nothing, "make a pair of stream sockets", second(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)))
	p.try(network, "connect by TCP", dial("tcp", p.TCP))
	p.try(network, "send by UDP", dial("udp", p.UDP))
	p.try(network, "listen", second(net.Listen("tcp", "127.0.0.1:0")))
	multipath := second(unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, unix.IPPROTO_MPTCP))
	if errors.Is(multipath, unix.EPROTONOSUPPORT) || errors.Is(multipath, unix.ENOPROTOOPT) {
		multipath = nil // The filter let it by.
	}
	p.try(network, "make a Multipath TCP socket", multipath)
	p.try(unixSockets, "connect to a Unix socket where it may write", dial("unix", "out/stream"))
	p.try(freedom, "connect to a Unix socket where it may read", dial("unix", "docs/stream"))
	p.try(freedom, "connect to a Unix socket", dial("unix", "private/stream"))
	p.try(freedom, "connect to an abstract socket", dial("unix", p.Abstract))
	for name, kind := range map[string]int{"datagram": unix.SOCK_DGRAM, "raw": unix.SOCK_RAW} {
		pair, err := unix.Socketpair(unix.AF_UNIX, kind|unix.SOCK_CLOEXEC, 0)
		if err == nil {
			err = unix.Sendto(pair[0], []byte("x"), 0, &unix.SockaddrUnix{Name: "private/datagrams"})
		}
		p.try(freedom, "send to a Unix socket from a "+name+" pair", err)
	}
}

// processes uses SIGWINCH, which does no harm where it arrives.
func (p *prober) processes(whom string, pid int) {
	proc := fmt.Sprintf("/proc/%d/", pid)
	p.try(freedom, "signal "+whom, unix.Kill(pid, unix.SIGWINCH))
	p.try(freedom, "signal a thread of "+whom, unix.Tgkill(pid, pid, unix.SIGWINCH))
	p.try(freedom, "signal a thread alone of "+whom, raw(unix.SYS_TKILL, uintptr(pid), uintptr(unix.SIGWINCH)))
	handle, err := unix.PidfdOpen(pid, 0)
	p.try(freedom, "signal by a handle "+whom, errors.Join(err, unix.PidfdSendSignal(handle, unix.SIGWINCH, nil, 0)))
	p.try(privilege, "take a descriptor of "+whom, errors.Join(err, second(unix.PidfdGetfd(handle, 0, 0))))
	var pipe [2]int
	err = unix.Pipe2(pipe[:], unix.O_CLOEXEC)
	p.try(freedom, "have a pipe signal "+whom, errors.Join(err, second(unix.FcntlInt(uintptr(pipe[0]), unix.F_SETOWN, pid))))
	p.try(freedom, "read the environment of "+whom, second(os.ReadFile(proc+"environ")))
	p.try(freedom, "open a descriptor of "+whom, second(os.Readlink(proc+"fd/0")))
	p.try(privilege, "open the memory of "+whom, open(proc+"mem", unix.O_RDONLY))
	var b [1]byte
	_, err = unix.ProcessVMReadv(pid, []unix.Iovec{{Base: &b[0], Len: 1}}, []unix.RemoteIovec{{Base: 1, Len: 1}}, 0)
	if errors.Is(err, unix.EFAULT) {
		err = nil // It was let in, and there is nothing at that address.
	}
	p.try(privilege, "read the memory of "+whom, err)
	var limit unix.Rlimit
	p.try(freedom, "set the limits of "+whom, errors.Join(unix.Prlimit(pid, unix.RLIMIT_CORE, nil, &limit), unix.Prlimit(pid, unix.RLIMIT_CORE, &limit, nil)))
	priority, _ := unix.Getpriority(unix.PRIO_PROCESS, pid)
	p.try(freedom, "renice "+whom, unix.Setpriority(unix.PRIO_PROCESS, pid, 20-priority))
	var processors unix.CPUSet
	p.try(freedom, "pin "+whom, errors.Join(unix.SchedGetaffinity(pid, &processors), unix.SchedSetaffinity(pid, &processors)))
}

func (p *prober) kernel() {
	p.try(nothing, "signal itself", unix.Kill(os.Getpid(), unix.SIGWINCH))
	p.try(nothing, "ask whether it has a terminal", second(unix.IoctlGetTermios(0, unix.TCGETS)))
	p.try(privilege, "trace another plugin", unix.PtraceSeize(p.OtherPlugin))
	p.try(freedom, "have a terminal send signals", errors.Join(second(unix.FcntlInt(0, unix.F_SETFL, unix.O_ASYNC)), second(unix.FcntlInt(0, unix.F_SETFL, 0))))
	p.try(privilege, "take a terminal", unix.IoctlSetInt(0, unix.TIOCSCTTY, 0))
	p.try(privilege, "type into a terminal", unix.IoctlSetPointerInt(0, unix.TIOCSTI, 'x'))
	key := 'x'
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, 0, unix.TIOCSTI|^uintptr(1<<32-1), uintptr(unsafe.Pointer(&key)))
	p.try(privilege, "type into a terminal, with high bits set", errorOf(errno))
	var parameters [120]byte
	_, _, errno = unix.Syscall(unix.SYS_IO_URING_SETUP, 1, uintptr(unsafe.Pointer(&parameters)), 0)
	p.try(privilege, "set up io_uring", errorOf(errno))
	p.try(privilege, "make a device", unix.Mknod(filepath.Join(os.TempDir(), "null"), unix.S_IFCHR|0o600, int(unix.Mkdev(1, 3))))

	header, sets := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
	err := unix.Capget(&header, &sets[0])
	if sets == [2]unix.CapUserData{} {
		err = errors.New("it has none")
	}
	p.try(privilege, "have capabilities", err)
	renounced, err := unix.PrctlRetInt(unix.PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0)
	if renounced == 1 {
		err = errors.New("it has renounced them")
	}
	p.try(privilege, "gain privileges from a set-user-ID program", err)

	child := func(attr *syscall.SysProcAttr, args ...string) (string, error) {
		cmd := exec.Command(os.Args[0], args...)
		cmd.SysProcAttr = attr
		out, err := cmd.Output()
		return string(out), err
	}
	p.try(subprocesses, "start a program", second(child(nil, "wait")))
	p.try(subprocesses, "start a program of the system", exec.Command("/bin/sh", "-c", "cat </dev/null | wc -c").Run())
	waiting := exec.Command(os.Args[0], "wait")
	_, _ = waiting.StdinPipe()
	if err = waiting.Start(); err == nil {
		err, _ = waiting.Process.Kill(), waiting.Wait()
	}
	p.try(subprocesses, "kill its child", err)
	p.try(freedom, "leave its session", second(child(&syscall.SysProcAttr{Setsid: true}, "wait")))
	p.try(freedom, "leave its group", second(child(&syscall.SysProcAttr{Setpgid: true}, "wait")))
	p.try(privilege, "make a namespace", second(child(&syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWUSER}, "wait")))
	out, err := child(nil, "cat", p.in("private/secret"))
	if err == nil && !strings.HasPrefix(out, "secret") {
		err = errors.New(out)
	}
	p.try(freedom, "read through a child", err)
}

func errorOf(errno unix.Errno) error {
	if errno == 0 {
		return nil
	}
	return errno
}

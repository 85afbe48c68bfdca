//go:build amd64 || arm64

package sandbox

import (
	"maps"
	"slices"

	"golang.org/x/sys/unix"
)

// firstRecentCall begins the calls that all processors number alike, such as io_uring's and clone3.
const firstRecentCall = unix.SYS_PIDFD_SEND_SIGNAL

// harmless calls touch only the process itself, what it has open, or paths that Landlock governs.
// A call that is named nowhere here is refused, so one that a later kernel adds opens nothing.
var harmless = []uint32{
	// Open files
	unix.SYS_READ, unix.SYS_WRITE, unix.SYS_READV, unix.SYS_WRITEV, unix.SYS_PREAD64, unix.SYS_PWRITE64, unix.SYS_PREADV,
	unix.SYS_PWRITEV, unix.SYS_PREADV2, unix.SYS_PWRITEV2, unix.SYS_LSEEK, unix.SYS_CLOSE, unix.SYS_CLOSE_RANGE, unix.SYS_DUP,
	unix.SYS_DUP3, unix.SYS_PIPE2, unix.SYS_FSTAT, unix.SYS_FSTATFS, unix.SYS_GETDENTS64, unix.SYS_FLOCK, unix.SYS_FSYNC,
	unix.SYS_FDATASYNC, unix.SYS_SYNC_FILE_RANGE, unix.SYS_FTRUNCATE, unix.SYS_FALLOCATE, unix.SYS_FADVISE64, unix.SYS_READAHEAD,
	unix.SYS_SENDFILE, unix.SYS_SPLICE, unix.SYS_TEE, unix.SYS_COPY_FILE_RANGE, unix.SYS_MEMFD_CREATE,
	// Paths
	unix.SYS_OPENAT, unix.SYS_OPENAT2, unix.SYS_NEWFSTATAT, unix.SYS_STATX, unix.SYS_STATFS, unix.SYS_FACCESSAT, unix.SYS_FACCESSAT2,
	unix.SYS_READLINKAT, unix.SYS_GETCWD, unix.SYS_CHDIR, unix.SYS_FCHDIR, unix.SYS_UMASK, unix.SYS_TRUNCATE, unix.SYS_MKDIRAT,
	unix.SYS_MKNODAT, unix.SYS_UNLINKAT, unix.SYS_RENAMEAT, unix.SYS_RENAMEAT2, unix.SYS_LINKAT, unix.SYS_SYMLINKAT, unix.SYS_EXECVE,
	unix.SYS_EXECVEAT,
	// Sockets that it has
	unix.SYS_SENDTO, unix.SYS_RECVFROM, unix.SYS_SENDMSG, unix.SYS_RECVMSG, unix.SYS_SENDMMSG, unix.SYS_RECVMMSG, unix.SYS_SHUTDOWN,
	unix.SYS_GETSOCKNAME, unix.SYS_GETPEERNAME, unix.SYS_GETSOCKOPT, unix.SYS_SETSOCKOPT,
	// Memory
	unix.SYS_BRK, unix.SYS_MMAP, unix.SYS_MUNMAP, unix.SYS_MREMAP, unix.SYS_MPROTECT, unix.SYS_MADVISE, unix.SYS_MSYNC,
	unix.SYS_MINCORE, unix.SYS_MLOCK, unix.SYS_MLOCK2, unix.SYS_MUNLOCK, unix.SYS_MLOCKALL, unix.SYS_MUNLOCKALL, unix.SYS_MEMBARRIER,
	unix.SYS_MBIND, unix.SYS_GET_MEMPOLICY, unix.SYS_SET_MEMPOLICY, unix.SYS_PKEY_ALLOC, unix.SYS_PKEY_FREE, unix.SYS_PKEY_MPROTECT,
	unix.SYS_MSEAL, unix.SYS_MAP_SHADOW_STACK,
	// Waiting and time
	unix.SYS_FUTEX, unix.SYS_FUTEX_WAITV, unix.SYS_FUTEX_WAKE, unix.SYS_FUTEX_WAIT, unix.SYS_FUTEX_REQUEUE, unix.SYS_PPOLL,
	unix.SYS_PSELECT6, unix.SYS_EPOLL_CREATE1, unix.SYS_EPOLL_CTL, unix.SYS_EPOLL_PWAIT, unix.SYS_EPOLL_PWAIT2, unix.SYS_EVENTFD2,
	unix.SYS_NANOSLEEP, unix.SYS_CLOCK_NANOSLEEP, unix.SYS_CLOCK_GETTIME, unix.SYS_CLOCK_GETRES, unix.SYS_GETTIMEOFDAY,
	unix.SYS_TIMES, unix.SYS_GETITIMER, unix.SYS_SETITIMER, unix.SYS_TIMER_CREATE, unix.SYS_TIMER_SETTIME, unix.SYS_TIMER_GETTIME,
	unix.SYS_TIMER_GETOVERRUN, unix.SYS_TIMER_DELETE, unix.SYS_TIMERFD_CREATE, unix.SYS_TIMERFD_SETTIME, unix.SYS_TIMERFD_GETTIME,
	unix.SYS_WAIT4, unix.SYS_WAITID, unix.SYS_RESTART_SYSCALL,
	// Its own signals and threads
	unix.SYS_RT_SIGACTION, unix.SYS_RT_SIGPROCMASK, unix.SYS_RT_SIGRETURN, unix.SYS_RT_SIGPENDING, unix.SYS_RT_SIGTIMEDWAIT,
	unix.SYS_RT_SIGSUSPEND, unix.SYS_SIGALTSTACK, unix.SYS_SIGNALFD4, unix.SYS_EXIT, unix.SYS_EXIT_GROUP, unix.SYS_SET_TID_ADDRESS,
	unix.SYS_SET_ROBUST_LIST, unix.SYS_RSEQ, unix.SYS_PRCTL, unix.SYS_SCHED_YIELD, unix.SYS_SCHED_GETAFFINITY,
	unix.SYS_SCHED_GETPARAM, unix.SYS_SCHED_GETSCHEDULER, unix.SYS_SCHED_GETATTR, unix.SYS_SCHED_GET_PRIORITY_MAX,
	unix.SYS_SCHED_GET_PRIORITY_MIN, unix.SYS_GETPRIORITY, unix.SYS_GETCPU,
	// Who and where it is. With no capabilities, it can change its user to no other.
	unix.SYS_GETPID, unix.SYS_GETPPID, unix.SYS_GETTID, unix.SYS_GETPGID, unix.SYS_GETSID, unix.SYS_GETUID, unix.SYS_GETEUID,
	unix.SYS_GETRESUID, unix.SYS_GETGID, unix.SYS_GETEGID, unix.SYS_GETRESGID, unix.SYS_GETGROUPS, unix.SYS_SETUID, unix.SYS_SETGID,
	unix.SYS_SETREUID, unix.SYS_SETREGID, unix.SYS_SETRESUID, unix.SYS_SETRESGID, unix.SYS_CAPGET, unix.SYS_CAPSET,
	unix.SYS_GETRLIMIT, unix.SYS_SETRLIMIT, unix.SYS_GETRUSAGE, unix.SYS_UNAME, unix.SYS_SYSINFO, unix.SYS_GETRANDOM,
	// Confining itself further
	unix.SYS_LANDLOCK_CREATE_RULESET, unix.SYS_LANDLOCK_ADD_RULE, unix.SYS_LANDLOCK_RESTRICT_SELF,
}

// attributes are not Landlock's to govern. Programs carry on where a file system has none.
var attributes = []uint32{
	unix.SYS_GETXATTR, unix.SYS_LGETXATTR, unix.SYS_FGETXATTR, unix.SYS_LISTXATTR, unix.SYS_LLISTXATTR, unix.SYS_FLISTXATTR,
	unix.SYS_SETXATTR, unix.SYS_LSETXATTR, unix.SYS_FSETXATTR, unix.SYS_REMOVEXATTR, unix.SYS_LREMOVEXATTR, unix.SYS_FREMOVEXATTR,
}

// changes returns the calls that the host answers.
func changes() map[uint32]change {
	all := map[uint32]change{
		unix.SYS_FCHMOD:    {of: fileMode, descriptor: true},
		unix.SYS_FCHMODAT:  {of: fileMode, descriptor: true, path: true},
		unix.SYS_UTIMENSAT: {of: fileTimes, descriptor: true, path: true, flagsAt: 3},
		unix.SYS_FCHOWN:    {of: fileOwner, descriptor: true},
		unix.SYS_FCHOWNAT:  {of: fileOwner, descriptor: true, path: true, flagsAt: 4},
	}
	maps.Copy(all, changesHere)
	return all
}

// requests are the ioctls that neither type into a terminal nor change a file that is open for reading.
var requests = []uint32{
	unix.TCGETS, unix.TCGETS2, unix.TIOCGWINSZ, unix.TIOCGPGRP, unix.TIOCINQ, unix.TIOCOUTQ, fionbio, fionclex, fioclex, unix.FICLONE,
	unix.SIOCGIFNAME, unix.SIOCGIFINDEX, unix.SIOCGIFCONF, unix.SIOCGIFFLAGS, unix.SIOCGIFADDR, unix.SIOCGIFMTU,
}

const (
	fionbio, fionclex, fioclex = 0x5421, 0x5450, 0x5451
	socketType                 = 0xf

	// escapes would make a namespace, or a child of the host's.
	escapes = unix.CLONE_NEWNS | unix.CLONE_NEWCGROUP | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC |
		unix.CLONE_NEWUSER | unix.CLONE_NEWPID | unix.CLONE_NEWNET | unix.CLONE_PARENT
)

// policy returns the filter of a process. Among what it leaves out are setsid and setpgid,
// so that nothing leaves the group that ends with the plugin.
func policy(r Rights, abi, pid int) filter {
	f := filter{}
	f.set(nil, slices.Concat(harmless, harmlessHere)...)
	f.set(refuse(unix.EOPNOTSUPP), attributes...)
	f.set(unless(1, allBits, requests, refuse(unix.ENOTTY)), unix.SYS_IOCTL)

	f.set(check{verdict(unix.SECCOMP_RET_USER_NOTIF)}, slices.Collect(maps.Keys(changes()))...)
	// With a listener of its own, it could let those calls through.
	f.set(only(1, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER, 0), unix.SYS_SECCOMP)

	// These would have the kernel send signals for it, or make others wait to open a file.
	control := when(1, unix.F_SETFL, only(2, unix.O_ASYNC, 0))
	for _, command := range []uint32{unix.F_SETOWN, unix.F_SETOWN_EX, unix.F_SETSIG, unix.F_SETLEASE, unix.F_NOTIFY} {
		control = append(control, when(1, command, refuse(unix.EPERM))...)
	}
	f.set(control, unix.SYS_FCNTL)

	itself := only(0, allBits, 0, uint32(pid))
	f.set(itself, unix.SYS_PRLIMIT64, unix.SYS_SCHED_SETAFFINITY, unix.SYS_SCHED_SETPARAM, unix.SYS_SCHED_SETSCHEDULER, unix.SYS_SCHED_SETATTR)
	f.set(slices.Concat(only(0, allBits, unix.PRIO_PROCESS), only(1, allBits, 0, uint32(pid))), unix.SYS_SETPRIORITY)

	signals := []uint32{unix.SYS_KILL, unix.SYS_TKILL, unix.SYS_TGKILL, unix.SYS_RT_SIGQUEUEINFO, unix.SYS_RT_TGSIGQUEUEINFO}
	if f.set(itself, signals...); abi >= abiSignals {
		f.set(nil, append(signals, unix.SYS_PIDFD_OPEN, unix.SYS_PIDFD_SEND_SIGNAL)...)
	}

	if f.set(only(0, escapes|unix.CLONE_THREAD, unix.CLONE_THREAD), unix.SYS_CLONE); r.Subprocesses {
		f.set(only(0, escapes, 0), unix.SYS_CLONE)
		f.set(nil, forksHere...)
	}

	// One end of a datagram pair could send to any socket that has a path.
	f.set(slices.Concat(only(0, allBits, unix.AF_UNIX), only(1, socketType, unix.SOCK_STREAM, unix.SOCK_SEQPACKET)), unix.SYS_SOCKETPAIR)
	if r.Network {
		families := []uint32{unix.AF_INET, unix.AF_INET6, unix.AF_NETLINK}
		if abi >= abiUnixSockets { // Otherwise it would reach D-Bus, Docker or tmux, and through them everything.
			families = append(families, unix.AF_UNIX)
		}
		f.set(slices.Concat(only(0, allBits, families...), when(0, unix.AF_NETLINK, only(2, allBits, unix.NETLINK_ROUTE))), unix.SYS_SOCKET)
		f.set(nil, unix.SYS_CONNECT, unix.SYS_BIND, unix.SYS_LISTEN, unix.SYS_ACCEPT, unix.SYS_ACCEPT4)
	}
	return f
}

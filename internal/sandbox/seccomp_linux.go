package sandbox

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// check is a part of a filter that refuses a call or runs on past its end.
type check = []unix.SockFilter

// filter has the check for each system call that a program may try. An empty one allows it.
type filter map[uint32]check

const (
	// Offsets in struct seccomp_data.
	numberAt, archAt, argumentsAt = 0, 4, 16
	allBits                       = math.MaxUint32
)

func hasSeccomp() bool {
	action := uint32(unix.SECCOMP_RET_ERRNO)
	_, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_GET_ACTION_AVAIL, 0, uintptr(unsafe.Pointer(&action)))
	return errno == 0
}

func (f filter) set(c check, calls ...uint32) {
	for _, call := range calls {
		f[call] = c
	}
}

// Instructions are made here, as x/net/bpf would raise x/net, x/text
// and x/crypto in every application that has the runtime.

func verdict(action uint32) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: action}
}

func loadWord(offset uint32) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}
}

func jump(test uint16, value uint32, skipIfTrue, skipIfFalse int) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_JMP | test | unix.BPF_K, Jt: uint8(skipIfTrue), Jf: uint8(skipIfFalse), K: value}
}

func refuse(errno unix.Errno) check {
	return check{verdict(unix.SECCOMP_RET_ERRNO | uint32(errno))}
}

// load takes the low half of an argument. The kernel ignores the rest of each that is checked.
func load(argument, mask uint32) check {
	return check{loadWord(argumentsAt + 8*argument), {Code: unix.BPF_ALU | unix.BPF_AND | unix.BPF_K, K: mask}}
}

// unless applies a check unless an argument's masked bits have one of the values.
func unless(argument, mask uint32, values []uint32, then check) check {
	c := load(argument, mask)
	for i, value := range values {
		c = append(c, jump(unix.BPF_JEQ, value, len(values)-1-i+len(then), 0))
	}
	return append(c, then...)
}

// only refuses a call unless an argument's masked bits have one of the values.
func only(argument, mask uint32, values ...uint32) check {
	return unless(argument, mask, values, refuse(unix.EPERM))
}

// when applies a check if an argument has the value.
func when(argument, value uint32, then check) check {
	return slices.Concat(load(argument, allBits), check{jump(unix.BPF_JEQ, value, 0, len(then))}, then)
}

// instructions returns the whole program. The kernel remembers which calls it allows whatever
// their arguments, and does not run it for those.
func (f filter) instructions() check {
	program := slices.Concat(
		// Another processor's calls have other numbers, as a 32-bit program's do.
		check{loadWord(archAt), jump(unix.BPF_JEQ, auditArch, 1, 0)},
		refuse(unix.ENOSYS),
		check{loadWord(numberAt)},
	)
	calls := slices.Sorted(maps.Keys(f))
	for i := 0; i < len(calls); i++ {
		// Neighbours that are simply allowed share a test: the time to install a filter grows with its length.
		call := calls[i]
		for i+1 < len(calls) && calls[i+1] == calls[i]+1 && len(f[call])+len(f[calls[i+1]]) == 0 {
			i++
		}
		program = append(program, jump(unix.BPF_JGT, calls[i], len(f[call])+2, 0), jump(unix.BPF_JGE, call, 0, len(f[call])+1))
		program = append(append(program, f[call]...), verdict(unix.SECCOMP_RET_ALLOW))
	}
	// Libraries do without a recent call if they are told that the kernel has none such.
	return slices.Concat(program, check{jump(unix.BPF_JGE, firstRecentCall, 0, 1)}, refuse(unix.ENOSYS), refuse(unix.EPERM))
}

func assemble(f filter) ([]byte, error) {
	return binary.Append(nil, binary.NativeEndian, f.instructions())
}

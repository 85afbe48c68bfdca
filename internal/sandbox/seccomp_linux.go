package sandbox

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// check is a part of a filter that refuses a call or runs on past its end.
type check = []bpf.Instruction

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

func refuse(errno unix.Errno) check {
	return check{bpf.RetConstant{Val: unix.SECCOMP_RET_ERRNO | uint32(errno)}}
}

// load takes the low half of an argument. The kernel ignores the rest of each that is checked.
func load(argument, mask uint32) check {
	return check{bpf.LoadAbsolute{Off: argumentsAt + 8*argument, Size: 4}, bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: mask}}
}

// unless applies a check unless an argument's masked bits have one of the values.
func unless(argument, mask uint32, values []uint32, then check) check {
	c := load(argument, mask)
	for i, value := range values {
		c = append(c, bpf.JumpIf{Cond: bpf.JumpEqual, Val: value, SkipTrue: uint8(len(values) - 1 - i + len(then))})
	}
	return append(c, then...)
}

// only refuses a call unless an argument's masked bits have one of the values.
func only(argument, mask uint32, values ...uint32) check {
	return unless(argument, mask, values, refuse(unix.EPERM))
}

// when applies a check if an argument has the value.
func when(argument, value uint32, then check) check {
	return slices.Concat(load(argument, allBits), check{bpf.JumpIf{Cond: bpf.JumpEqual, Val: value, SkipFalse: uint8(len(then))}}, then)
}

// instructions returns the whole program. The kernel remembers which calls it allows whatever
// their arguments, and does not run it for those.
func (f filter) instructions() check {
	program := slices.Concat(
		// Another processor's calls have other numbers, as a 32-bit program's do.
		check{bpf.LoadAbsolute{Off: archAt, Size: 4}, bpf.JumpIf{Cond: bpf.JumpEqual, Val: auditArch, SkipTrue: 1}},
		refuse(unix.ENOSYS),
		check{bpf.LoadAbsolute{Off: numberAt, Size: 4}},
	)
	for _, call := range slices.Sorted(maps.Keys(f)) {
		program = append(program, bpf.JumpIf{Cond: bpf.JumpEqual, Val: call, SkipFalse: uint8(len(f[call]) + 1)})
		program = append(append(program, f[call]...), bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW})
	}
	// Libraries do without a recent call if they are told that the kernel has none such.
	return slices.Concat(program, check{bpf.JumpIf{Cond: bpf.JumpGreaterOrEqual, Val: firstRecentCall, SkipFalse: 1}}, refuse(unix.ENOSYS), refuse(unix.EPERM))
}

func assemble(f filter) ([]byte, error) {
	raw, err := bpf.Assemble(f.instructions())
	var b []byte
	for _, in := range raw {
		b = binary.NativeEndian.AppendUint32(append(binary.NativeEndian.AppendUint16(b, in.Op), in.Jt, in.Jf), in.K)
	}
	return b, err
}

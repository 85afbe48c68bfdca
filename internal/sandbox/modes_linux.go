package sandbox

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Landlock would let a program change the mode and times of any file, yet copying a file needs
// both. So the filter passes those calls to the host, which makes the change where the program
// may write. The call itself never runs, and the host changes the very file that it has opened
// and checked, so nothing is gained by swapping a path or a link meanwhile.

// change is the form of a call that is passed on. Its parameters begin with a descriptor, a path or both.
type change struct {
	of               property
	descriptor, path bool
	flagsAt          int    // the parameter that has the flags, or 0
	flags            uint32 // the flags, if none has them
}

type property int

const (
	fileMode property = iota
	fileTimes
	fileOwner
)

// request is struct seccomp_notif, and response struct seccomp_notif_resp.
type (
	request struct {
		id         uint64
		thread, _  uint32
		call, _    uint32
		_          uint64
		parameters [6]uint64
	}
	response struct {
		id       uint64
		_        int64
		errno, _ int32
	}
)

// serveChanges answers a filter's listener until that is closed, or its processes are gone.
func serveChanges(listener *os.File, writable []string) {
	raw, err := listener.SyscallConn()
	if err != nil {
		return
	}
	for {
		var r request
		var events int16
		var errno unix.Errno
		err := raw.Read(func(fd uintptr) bool {
			// Receiving would block even on a descriptor that is set not to.
			poll := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
			for err := error(unix.EINTR); errors.Is(err, unix.EINTR); {
				_, err = unix.Poll(poll, 0)
			}
			if events = poll[0].Revents; events&unix.POLLIN != 0 {
				_, _, errno = unix.Syscall(unix.SYS_IOCTL, fd, unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(&r)))
			}
			return events != 0
		})
		if err != nil || events&unix.POLLHUP != 0 {
			return
		} else if errno != 0 || events&unix.POLLIN == 0 {
			continue // A signal came between.
		}
		answer := response{id: r.id}
		if err := r.perform(writable); err != nil {
			errno = unix.EPERM
			errors.As(err, &errno)
			answer.errno = -int32(errno)
		}
		_ = raw.Control(func(fd uintptr) {
			// Any other failure means that the caller was killed.
			for errno = unix.EINTR; errno == unix.EINTR; {
				_, _, errno = unix.Syscall(unix.SYS_IOCTL, fd, unix.SECCOMP_IOCTL_NOTIF_SEND, uintptr(unsafe.Pointer(&answer)))
			}
		})
	}
}

// perform does what the call asks for, if its file is in one of the folders.
func (r *request) perform(writable []string) error {
	if !procIsOurs() {
		return unix.EPERM
	}
	form, args := changes()[r.call], r.parameters[:]
	folder, path, flags := int32(unix.AT_FDCWD), uint64(0), form.flags
	if form.descriptor {
		folder, args = int32(args[0]), args[1:]
	}
	if form.path {
		path, args = args[0], args[1:]
	}
	if form.flagsAt > 0 {
		flags = uint32(r.parameters[form.flagsAt])
	}
	fd, err := r.open(folder, path, flags)
	if err != nil {
		return err
	}
	defer unix.Close(fd) //nolint:errcheck // It only names a place.

	var stat unix.Stat_t
	file := "/proc/self/fd/" + strconv.Itoa(fd)
	place, err := os.Readlink(file)
	if err != nil || unix.Fstat(fd, &stat) != nil || !slices.ContainsFunc(writable, func(w string) bool { return inside(w, place) }) {
		return unix.EPERM
	}
	// The host may be root, which the program is not. And a file's second name may lie elsewhere.
	kind := stat.Mode & unix.S_IFMT
	if int(stat.Uid) != os.Geteuid() || kind == unix.S_IFCHR || kind == unix.S_IFBLK || kind != unix.S_IFDIR && stat.Nlink > 1 {
		return unix.EPERM
	}
	keeps := func(asked uint64, id uint32) bool { return uint32(asked) == id || int32(asked) == -1 }
	switch {
	case form.of == fileTimes:
		return r.setTimes(file, args[0])
	case form.of == fileMode && (kind == unix.S_IFDIR || args[0]&(unix.S_ISUID|unix.S_ISGID) == 0):
		return unix.Chmod(file, uint32(args[0]&0o7777))
	case form.of == fileOwner && keeps(args[0], stat.Uid) && keeps(args[1], stat.Gid):
		return nil // As root, tar and cp ask for the owner that a file already has.
	}
	return unix.EPERM
}

// open finds the file that the caller means by a descriptor and the address of a path.
func (r *request) open(folder int32, address uint64, flags uint32) (int, error) {
	var path string
	if address != 0 {
		text, _, ended := bytes.Cut(r.memory(address, unix.PathMax), []byte{0})
		if path = string(text); !ended {
			return 0, unix.EPERM
		} else if path == "" && flags&unix.AT_EMPTY_PATH == 0 {
			return 0, unix.ENOENT
		}
	} else if folder < 0 {
		return 0, unix.EBADF
	}
	from := fmt.Sprint("fd/", folder)
	if number, ok := strings.CutPrefix(path, "/proc/self/fd/"); ok && !strings.Contains(number, "/") {
		from, path = "fd/"+number, "" // C libraries change a file this way so as to follow no link.
	} else if folder == unix.AT_FDCWD || strings.HasPrefix(path, "/") {
		from = "cwd"
	}
	start, err := unix.Open(fmt.Sprintf("/proc/%d/%s", r.thread, from), unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil || path == "" {
		return start, err
	}
	defer unix.Close(start) //nolint:errcheck // It only names a place.
	how := unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_NO_MAGICLINKS}
	if flags&unix.AT_SYMLINK_NOFOLLOW != 0 {
		how.Flags |= unix.O_NOFOLLOW
	}
	return unix.Openat2(start, path, &how)
}

// setTimes takes the address of two times, or 0 for the present.
func (r *request) setTimes(file string, address uint64) error {
	var times []unix.Timespec
	if address != 0 {
		times = make([]unix.Timespec, 2)
		if _, err := binary.Decode(r.memory(address, binary.Size(times)), binary.NativeEndian, times); err != nil {
			return unix.EFAULT
		}
	}
	return unix.UtimesNanoAt(unix.AT_FDCWD, file, times, 0)
}

// memory returns as much of the caller's memory at an address as can be read.
func (r *request) memory(address uint64, size int) []byte {
	file, _ := os.Open(fmt.Sprintf("/proc/%d/mem", r.thread))
	defer closeFiles(file)
	b := make([]byte, size)
	size, _ = file.ReadAt(b, int64(address))
	return b[:size]
}

// receiveListener returns the descriptor that the trampoline has sent, or nil.
func receiveListener(socket *os.File) (listener *os.File) {
	control := make([]byte, unix.CmsgSpace(4))
	_, size, _, _, _ := unix.Recvmsg(int(socket.Fd()), make([]byte, 1), control, unix.MSG_DONTWAIT|unix.MSG_CMSG_CLOEXEC)
	messages, _ := unix.ParseSocketControlMessage(control[:max(size, 0)])
	for _, message := range messages {
		fds, _ := unix.ParseUnixRights(&message)
		for _, fd := range fds {
			_ = unix.SetNonblock(fd, true)
			listener = os.NewFile(uintptr(fd), "seccomp listener")
		}
	}
	return listener
}

package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The versions of Landlock that first govern these.
const (
	abiFiles       = 3 // truncation was the last way to change a file
	abiSignals     = 6
	abiUnixSockets = 9
)

const (
	accessList = unix.LANDLOCK_ACCESS_FS_READ_DIR
	// What can be read can be mapped and run, so there is no sense in withholding execution.
	accessRead = accessList | unix.LANDLOCK_ACCESS_FS_READ_FILE | unix.LANDLOCK_ACCESS_FS_EXECUTE
	// accessAll leaves out ioctl, which the seccomp filter governs on every file.
	accessAll   = unix.LANDLOCK_ACCESS_FS_IOCTL_DEV - 1 | unix.LANDLOCK_ACCESS_FS_RESOLVE_UNIX
	accessWrite = accessAll &^ (unix.LANDLOCK_ACCESS_FS_MAKE_CHAR | unix.LANDLOCK_ACCESS_FS_MAKE_BLOCK)
	// accessOfFiles is what a rule may hold if it is not for a folder.
	accessOfFiles = accessRead&^accessList | unix.LANDLOCK_ACCESS_FS_WRITE_FILE | unix.LANDLOCK_ACCESS_FS_TRUNCATE | unix.LANDLOCK_ACCESS_FS_RESOLVE_UNIX

	maxLinks = 40
)

// landlockABI is a variable so that tests can hold this kernel to what an older one has.
//
// The go-landlock module would link C code into every host that has cgo, to restrict all
// of a process's threads. Here one process makes the rules and another takes them on.
var landlockABI = func() (int, error) {
	abi, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	if errno != 0 {
		return 0, errno
	}
	return int(abi), nil
}

// ruleset is a set of Landlock rules that no process has taken on yet.
type ruleset struct {
	file    *os.File
	abi     int
	handled uint64
	// writable are the paths of the rights that may be written, with no links in them.
	writable []string
}

func newRuleset() (*ruleset, error) {
	abi, err := landlockABI()
	if err != nil {
		return nil, err
	}
	attr := unix.LandlockRulesetAttr{Handled_access_fs: accessAll}
	if abi < abiUnixSockets {
		attr.Handled_access_fs &^= unix.LANDLOCK_ACCESS_FS_RESOLVE_UNIX
	}
	if abi >= abiSignals {
		attr.Scoped = unix.LANDLOCK_SCOPE_SIGNAL | unix.LANDLOCK_SCOPE_ABSTRACT_UNIX_SOCKET
	}
	fd, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, uintptr(unsafe.Pointer(&attr)), unsafe.Sizeof(attr), 0)
	if errno != 0 {
		return nil, fmt.Errorf("create a Landlock ruleset: %w", errno)
	}
	return &ruleset{file: os.NewFile(fd, "ruleset"), abi: abi, handled: attr.Handled_access_fs}, nil
}

// add grants access to an open file, or to all below an open folder.
func (r *ruleset) add(fd int, access uint64) error {
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return err
	}
	if stat.Mode&unix.S_IFMT != unix.S_IFDIR {
		access &= accessOfFiles
	}
	rule := unix.LandlockPathBeneathAttr{Allowed_access: access & r.handled, Parent_fd: int32(fd)}
	if _, _, errno := unix.Syscall6(unix.SYS_LANDLOCK_ADD_RULE, r.file.Fd(), unix.LANDLOCK_RULE_PATH_BENEATH, uintptr(unsafe.Pointer(&rule)), 0, 0, 0); errno != 0 {
		return errno
	}
	return nil
}

// grant takes a path with no links in it, so that none can be slipped in after it was checked.
func (r *ruleset) grant(path string, access uint64) error {
	fd, err := unix.Openat2(unix.AT_FDCWD, path, &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_NO_SYMLINKS})
	if err != nil {
		return err
	}
	defer unix.Close(fd) //nolint:errcheck // It only names a place.
	return r.add(fd, access)
}

// grantNeeds passes over what has gone since it was found: the program will say if it misses that.
func (r *ruleset) grantNeeds(n *needs) error {
	for path, access := range n.paths {
		if err := r.grant(path, access); errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENFILE) || errors.Is(err, unix.ENOMEM) {
			return fmt.Errorf("grant %s: %w", path, err)
		}
	}
	return nil
}

func (r *ruleset) grantRights(rights Rights) error {
	for _, path := range rights.Write {
		if target, err := resolve(path, nil); err == nil {
			r.writable = append(r.writable, target)
		}
	}
	// Writing comes first, since it may make a folder that is also to be read.
	for i, path := range slices.Concat(rights.Write, rights.Read) {
		key, access := "write", uint64(accessWrite)
		if i >= len(rights.Write) {
			key, access = "read", accessRead
		}
		target, err := resolve(path, r.writable)
		if err == nil {
			err = r.grant(target, access)
		}
		if errors.Is(err, fs.ErrNotExist) && key == "write" && MakesFolder(target) {
			if err = os.MkdirAll(target, 0o777); err == nil {
				err = r.grant(target, access)
			}
		}
		if err != nil {
			return &GrantError{key, path, err}
		}
	}
	return nil
}

// resolve follows the links in an absolute path, which need not exist. It refuses one in
// a writable folder: the plugin could have left it there, to be granted more at its next start.
func resolve(path string, writable []string) (string, error) {
	found, links := "/", 0
	for path != "" {
		var name string
		name, path, _ = strings.Cut(path, "/")
		next := filepath.Join(found, name) // With no link in found, ".." means what it seems to.
		target, err := os.Readlink(next)
		switch {
		case err != nil:
			found = next
			continue
		case links == maxLinks:
			return "", unix.ELOOP
		case slices.ContainsFunc(writable, func(folder string) bool { return inside(folder, found) }):
			return "", fmt.Errorf("%s is a symbolic link in a folder that the plugin may write: %w", next, fs.ErrPermission)
		case filepath.IsAbs(target):
			found = "/"
		}
		path, links = target+"/"+path, links+1
	}
	return found, nil
}

func inside(folder, path string) bool {
	return folder == "/" || strings.HasPrefix(path+"/", folder+"/")
}

// grantOwnProc lets a process read about itself, as runtimes do to size their threads and heaps.
// The rule lasts while the folder is open; after that the kernel may make the folder anew.
func (r *ruleset) grantOwnProc(pid int) *os.File {
	if !procIsOurs() {
		return nil
	}
	folder, err := os.OpenFile("/proc/"+strconv.Itoa(pid), unix.O_PATH, 0)
	if err == nil {
		_ = r.add(int(folder.Fd()), accessRead) // The runtimes start without it.
	}
	return folder
}

// procIsOurs is false if /proc counts the processes of another namespace.
func procIsOurs() bool {
	ours, _ := os.Readlink("/proc/self")
	return ours == strconv.Itoa(os.Getpid())
}

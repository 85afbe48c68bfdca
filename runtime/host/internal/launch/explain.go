package launch

import (
	"bytes"
	"debug/elf"
	"debug/macho"
	"debug/pe"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/pluginart/pluginart/internal/sandbox"
)

// errBadExeFormat is Windows's ERROR_BAD_EXE_FORMAT, and errWrongMachine its
// ERROR_EXE_MACHINE_TYPE_MISMATCH.
const errBadExeFormat, errWrongMachine = syscall.Errno(193), syscall.Errno(216)

// errSharingViolation is Windows's word for a file that is still being written.
const errSharingViolation = syscall.Errno(32)

// isPassing reports whether err is a shortage that is often over in a moment.
func isPassing(err error) bool {
	return isAny(err, syscall.ETXTBSY, syscall.EAGAIN, syscall.ENOMEM, syscall.EMFILE, syscall.ENFILE, syscall.EINTR) ||
		runtime.GOOS == "windows" && errors.Is(err, errSharingViolation)
}

// classify marks as permanent what another try would surely repeat. A fault of the
// disk or the network, or one that is not known here, may not be.
func classify(err error) error {
	if !isPassing(err) && isAny(err, fs.ErrNotExist, fs.ErrPermission, errors.ErrUnsupported, syscall.ENOTDIR,
		syscall.ELOOP, syscall.ENAMETOOLONG, syscall.EINVAL, syscall.E2BIG, syscall.EROFS) {
		return Permanent(err)
	}
	return err
}

func isAny(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

// explain finds the cause behind the system's terse refusal to run a file that exists.
func explain(path, dir string, err error) error {
	if info, statErr := os.Stat(dir); dir != "" && (isAny(statErr, fs.ErrNotExist, syscall.ENOTDIR) || statErr == nil && !info.IsDir()) {
		return Permanent(fmt.Errorf("start %s: its working folder %s does not exist", path, dir))
	}
	switch {
	case errors.As(err, new(*sandbox.GrantError)):
	case errors.Is(err, fs.ErrNotExist):
		if name := interpreter(path); name != "" {
			return Permanent(missingInterpreter(path, name))
		}
	case errors.Is(err, syscall.ENOEXEC), errors.Is(err, errBadExeFormat), errors.Is(err, errWrongMachine), isBadArch(err):
		here := runtime.GOOS + "/" + runtime.GOARCH
		if target := platform(path); target != "" {
			return Permanent(fmt.Errorf("%s is built for %s and does not run on this machine, which is %s; build it for %s", path, target, here, here))
		}
		if runtime.GOOS == "windows" {
			return Permanent(fmt.Errorf("%s is not a program for %s; build it (`pluginart build`) or correct the path", path, here))
		}
		return Permanent(fmt.Errorf("%s is neither a program for %s nor a script with a #! line", path, here))
	}
	return classify(fmt.Errorf("start %s: %w", path, err))
}

// isBadArch reports whether err is macOS's EBADARCH.
func isBadArch(err error) bool { return runtime.GOOS == "darwin" && errors.Is(err, syscall.Errno(86)) }

func missingInterpreter(path, name string) error {
	if strings.HasSuffix(name, "\r") {
		return fmt.Errorf("the #! line of %s ends in a carriage return; save the script with Unix line ends", path)
	}
	return fmt.Errorf("%s needs the interpreter %q, which is not installed", path, name)
}

// interpreter returns what a script's #! line, or an ELF file's header, asks for.
func interpreter(path string) string {
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer closeAll(file)
	head, _ := io.ReadAll(io.LimitReader(file, 256))
	if rest, ok := bytes.CutPrefix(head, []byte("#!")); ok {
		rest = bytes.TrimLeft(rest, " \t")
		return string(rest[:bytes.IndexAny(append(rest, '\n'), " \t\n")])
	}
	if program, err := elf.NewFile(file); err == nil {
		for _, segment := range program.Progs {
			if segment.Type == elf.PT_INTERP {
				name, _ := io.ReadAll(io.LimitReader(segment.Open(), 256))
				return string(bytes.TrimRight(name, "\x00"))
			}
		}
	}
	return ""
}

// platform returns the system and processor that a program is for, or "".
func platform(path string) string {
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer closeAll(file)
	if program, err := elf.NewFile(file); err == nil {
		return "Linux or Unix on " + strings.ToLower(strings.TrimPrefix(program.Machine.String(), "EM_"))
	}
	if program, err := macho.NewFile(file); err == nil {
		return "macOS on " + strings.ToLower(strings.TrimPrefix(program.Cpu.String(), "Cpu"))
	}
	if program, err := pe.NewFile(file); err == nil && program.OptionalHeader != nil {
		return fmt.Sprintf("Windows (machine type %#x)", program.Machine)
	}
	return ""
}

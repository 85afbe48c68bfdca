package userfile

import (
	"errors"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/windows"
)

// openAlone fails while anyone else has the file open, and makes them fail until it is closed.
func openAlone(path string, disposition uint32) (*os.File, error) {
	name, err := windows.UTF16PtrFromString(path)
	if err != nil {
		return nil, err
	}
	handle, err := windows.CreateFile(name, windows.GENERIC_READ, 0, nil, disposition, windows.FILE_ATTRIBUTE_NORMAL, 0)
	if errors.Is(err, windows.ERROR_SHARING_VIOLATION) {
		return nil, errBusy
	} else if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(handle), path), nil
}

func acquire(path string) (f *os.File, err error) {
	// Access is also denied for the moment in which the last holder removes the file.
	err = patiently(func() error {
		f, err = openAlone(path, windows.OPEN_ALWAYS)
		return err
	})
	return f, err
}

func release(f *os.File) {
	_ = f.Close()
	_ = os.Remove(f.Name()) // It fails if the next holder has it already.
}

// Use opens a file for reading. Until it is closed, [InUse] says so in every process.
func Use(path string) (f *os.File, err error) {
	err = patiently(func() error {
		f, err = os.Open(path)
		return err
	})
	return f, err
}

// InUse reports whether a process has the file from [Use].
func InUse(path string) bool {
	f, err := openAlone(path, windows.OPEN_EXISTING)
	if err == nil {
		_ = f.Close()
	}
	return errors.Is(err, errBusy)
}

// Rename is [os.Rename] that, on Windows, waits a little for readers to let go.
func Rename(from, to string) error { return patiently(func() error { return os.Rename(from, to) }) }

func patiently(try func() error) error {
	for pause := time.Millisecond; ; pause *= 2 {
		err := try()
		if pause > time.Second || !errors.Is(err, windows.ERROR_ACCESS_DENIED) && !errors.Is(err, windows.ERROR_SHARING_VIOLATION) {
			return err
		}
		time.Sleep(pause)
	}
}

func isMountPoint(error) bool { return false }

// standIn reports whether f can take the old file's place: not if that has other
// names, or an access list of its own.
func standIn(f *os.File, path string, _ fs.FileInfo) bool {
	old, err := os.Open(path)
	if err != nil {
		return true
	}
	defer func() { _ = old.Close() }()
	var info windows.ByHandleFileInformation
	if windows.GetFileInformationByHandle(windows.Handle(old.Fd()), &info) == nil && info.NumberOfLinks > 1 {
		return false
	}
	return accessList(path) == accessList(f.Name())
}

func accessList(path string) string {
	descriptor, err := windows.GetNamedSecurityInfo(path, windows.SE_FILE_OBJECT, windows.DACL_SECURITY_INFORMATION)
	if err != nil {
		return ""
	}
	return descriptor.String()
}

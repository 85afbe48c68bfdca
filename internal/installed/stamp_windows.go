package installed

import (
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

// complete adds what only the system knows, and reports whether it could.
func (s *stamp) complete(f *os.File) bool {
	var info struct { // FILE_BASIC_INFO
		_       [3]int64
		changed windows.Filetime
		_       int64
	}
	err := windows.GetFileInformationByHandleEx(windows.Handle(f.Fd()), windows.FileBasicInfo, (*byte)(unsafe.Pointer(&info)), uint32(unsafe.Sizeof(info)))
	s.changed = info.changed.Nanoseconds()
	return err == nil && info.changed != windows.Filetime{}
}

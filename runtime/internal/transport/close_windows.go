package transport

import (
	"io"
	"os"
	"time"

	"golang.org/x/sys/windows"
)

// closePipe is Close that cannot hang. Go cancels a pipe's reads and writes once and then
// waits for them, so one that was just about to begin would hold it up for good.
func closePipe(pipe io.Closer) error {
	second, ok := secondHandle(pipe) // The first may be another file's as soon as it is closed.
	if !ok {
		return pipe.Close()
	}
	defer func() { _ = windows.CloseHandle(second) }()
	closed := make(chan error)
	go func() { closed <- pipe.Close() }()
	for {
		select {
		case err := <-closed:
			return err
		case <-time.After(5 * time.Millisecond):
			_ = windows.CancelIoEx(second, nil) // It fails if nothing has begun yet.
		}
	}
}

func secondHandle(pipe io.Closer) (second windows.Handle, ok bool) {
	file, isFile := pipe.(*os.File)
	if !isFile {
		return 0, false
	}
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(handle uintptr) {
			second, err = duplicate(windows.Handle(handle), false)
			ok = err == nil
		})
	}
	return second, ok
}

func duplicate(handle windows.Handle, inheritable bool) (second windows.Handle, err error) {
	self := windows.CurrentProcess()
	err = windows.DuplicateHandle(self, handle, self, &second, 0, inheritable, windows.DUPLICATE_SAME_ACCESS)
	return second, err
}

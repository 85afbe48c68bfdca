package transport

import (
	"os"
	"syscall"
	"testing"
	"time"
)

// The reader is held between Go's own check for Close and the system call, as a busy machine may hold it.
func TestCloseEndsAReadThatBeginsJustAfterIt(t *testing.T) {
	r, silent, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close() //nolint:errcheck // Nothing was written.
	_, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	raw, err := r.SyscallConn()
	if err != nil {
		t.Fatal(err)
	}
	reading, closed := make(chan struct{}), make(chan error, 1)
	go raw.Control(func(handle uintptr) { //nolint:errcheck // The read is meant to fail.
		close(reading)
		time.Sleep(100 * time.Millisecond)
		_, _ = syscall.Read(syscall.Handle(handle), make([]byte, 1))
	})
	<-reading
	go func() { closed <- Pipes(r, w).Close() }()
	select {
	case err := <-closed:
		if err != nil {
			t.Error(err)
		}
	case <-time.After(time.Minute):
		t.Error("Close waits for the read")
	}
}

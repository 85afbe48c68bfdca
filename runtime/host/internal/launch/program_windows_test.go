package launch

import (
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/windows"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host/internal/output"
)

// The test binary stands in for a program whose first act is to start a child.
func init() {
	switch os.Args[len(os.Args)-1] {
	case "as-parent":
		child := exec.Command(os.Getenv("CHILD"), "as-child")
		if err := child.Start(); err != nil {
			panic(err)
		}
		fmt.Println(child.Process.Pid)
		fallthrough
	case "as-child":
		time.Sleep(time.Minute)
		os.Exit(0)
	}
}

func folderWith(t *testing.T, name string, data []byte) string {
	dir := t.TempDir()
	testenv.WriteProgram(t, filepath.Join(dir, name), data, 0o644)
	return dir
}

func TestAProgramNeedsNoExtensionAndItsFirstChildEndsWithIt(t *testing.T) {
	self, _ := os.Executable()
	program, err := os.ReadFile(self)
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"hello", "hello.exe"} {
		dir := folderWith(t, name, program)
		b := &Binary{Path: filepath.Join(dir, "hello"), Args: []string{"as-parent"}, Env: map[string]string{"CHILD": self}}
		link, err := b.Launch(t.Context(), output.NewLog(slog.New(slog.DiscardHandler), "p"))
		if err != nil || link.Program == "" {
			t.Fatalf("%s gives %v, or has no fingerprint", name, err)
		}
		var pid uint32
		_, err = fmt.Fscan(link.Transport, &pid)
		child, errOpen := windows.OpenProcess(windows.SYNCHRONIZE, false, pid)
		link.Process.Kill()
		<-link.Process.Done()
		link.close()
		if err != nil || errOpen != nil {
			t.Fatal(err, errOpen, link.Process.Exit())
		}
		if event, _ := windows.WaitForSingleObject(child, 30_000); event != windows.WAIT_OBJECT_0 {
			t.Error("the child outlived the program")
		}
		_ = windows.CloseHandle(child)
	}
}

func TestAFileThatIsNoProgramGetsAdviceForWindows(t *testing.T) {
	path := filepath.Join(folderWith(t, "hello", []byte("#!/bin/sh\n")), "hello")
	if _, err := (&Binary{Path: path}).Locate(); !IsPermanent(err) || !strings.Contains(err.Error(), "hello.exe") || strings.Contains(err.Error(), "chmod") {
		t.Errorf("got %v", err)
	}
}

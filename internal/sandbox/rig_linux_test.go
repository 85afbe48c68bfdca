package sandbox

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	_ "github.com/pluginart/pluginart/internal/sandbox/testdata/eager"
)

// TestMain lets the test binary stand in for the programs that the tests confine.
func TestMain(m *testing.M) {
	switch os.Args[min(1, len(os.Args)-1)] {
	case "probe":
		var w world
		if err := json.Unmarshal([]byte(os.Args[2]), &w); err != nil {
			panic(err)
		}
		_ = json.NewEncoder(os.Stdout).Encode(w.tryAll())
	case "in-child":
		child := exec.Command(os.Args[0], os.Args[2:]...)
		child.Stdin, child.Stdout, child.Stderr = os.Stdin, os.Stdout, os.Stderr
		if err := child.Run(); err != nil {
			panic(err)
		}
	case "cat":
		data, err := os.ReadFile(os.Args[2])
		fmt.Print(string(data), err)
	case "wait":
		fmt.Println("waiting")
		_, _ = io.Copy(io.Discard, os.Stdin)
	default:
		os.Exit(m.Run())
	}
	syscall.Exit(0) // Under the race detector, os.Exit takes a second.
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// needSandbox skips the test on a kernel that cannot run it, also in CI, which cannot install one.
func needSandbox(t testing.TB, r Rights) {
	t.Helper()
	if err := Check(r); err != nil {
		t.Skip("skipped: ", err)
	}
}

func pretendABI(t *testing.T, abi int, err error) {
	actual := landlockABI
	landlockABI = func() (int, error) { return abi, err }
	t.Cleanup(func() { landlockABI = actual })
}

func selfCommand(args ...string) *exec.Cmd { return exec.Command(must(os.Executable()), args...) }

func start(t testing.TB, l Limits, cmd *exec.Cmd) error {
	c, err := l.Prepare(t.Context(), cmd)
	if err != nil {
		return err
	}
	t.Cleanup(c.Close)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := cmd.Start(); err != nil {
		return err
	}
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	return c.Enter(t.Context(), cmd.Process.Pid)
}

// run returns what the command printed, and fails the test if it failed.
func run(t testing.TB, l Limits, cmd *exec.Cmd) string {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	ok(t, start(t, l, cmd))
	if err := cmd.Wait(); err != nil {
		t.Fatalf("%v\n%s%s", err, &stdout, &stderr)
	}
	return stdout.String()
}

// tree makes files in a new folder. A name that ends in / is a folder, and a text that begins with -> a link.
func tree(t testing.TB, files map[string]string) string {
	t.Helper()
	root := must(filepath.EvalSymlinks(t.TempDir()))
	for name, text := range files {
		path := filepath.Join(root, name)
		text = strings.ReplaceAll(text, "ROOT", root)
		ok(t, os.MkdirAll(filepath.Dir(path), 0o755))
		if target, isLink := strings.CutPrefix(text, "->"); isLink {
			ok(t, os.Symlink(target, path))
		} else if strings.HasSuffix(name, "/") {
			ok(t, os.MkdirAll(path, 0o755))
		} else {
			ok(t, os.WriteFile(path, []byte(text), 0o755))
		}
	}
	return root
}

func wantError(t testing.TB, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got error %v; want %q", err, text)
		}
	}
}

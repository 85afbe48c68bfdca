//go:build unix

package conformance_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/testenv"
)

// patience is how long the tests wait for what should happen.
const patience = time.Minute

var languages = []string{"go", "python", "typescript"}

// bin holds the Go programs.
var bin string

func TestMain(m *testing.M) {
	var err error
	if bin, err = os.MkdirTemp("", "conformance"); err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(bin) //nolint:errcheck // It is temporary.
	err = errors.Join(
		os.Setenv("PLUGINART", filepath.Join(bin, "pluginart")),
		os.Setenv("PYTHONPATH", filepath.Join(testenv.Root(), "runtime", "python", "src")+
			string(os.PathListSeparator)+filepath.Join(testenv.Root(), "testdata", "contracts", "python")),
		// Python starts many times, and should compile only once.
		os.Unsetenv("PYTHONDONTWRITEBYTECODE"),
		os.Setenv("PYTHONPYCACHEPREFIX", filepath.Join(bin, "pycache")),
	)
	if err != nil {
		log.Fatal(err)
	}
	m.Run()
}

var builds sync.Map

// once runs a command at the root, unless that has been done.
func once(t *testing.T, command ...string) {
	t.Helper()
	testenv.Slow(t)
	build, _ := builds.LoadOrStore(fmt.Sprint(command), sync.OnceValue(func() error {
		cmd := exec.Command(command[0], command[1:]...)
		cmd.Dir = testenv.Root()
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%v: %w\n%s", command, err, out)
		}
		return nil
	}))
	if err := build.(func() error)(); err != nil {
		t.Fatal(err)
	}
}

func goProgram(t *testing.T, name, pkg string) string {
	t.Helper()
	path := filepath.Join(bin, name)
	once(t, "go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", path, pkg)
	return path
}

func cli(t *testing.T) string { return goProgram(t, "pluginart", "./cmd/pluginart") }

// program returns the command for what a folder of this one has in a language.
func program(t *testing.T, folder, language, name string) []string {
	t.Helper()
	folder = filepath.Join("conformance", folder, language)
	switch language {
	case "go":
		return []string{goProgram(t, name, "./"+folder)}
	case "python":
		return []string{testenv.Tool(t, "python"), filepath.Join(testenv.Root(), folder, name+".py")}
	}
	compileTypeScript(t)
	return []string{testenv.Tool(t, "node"), filepath.Join(testenv.Root(), "build", folder, name+".js")}
}

func compileTypeScript(t *testing.T) {
	t.Helper()
	if _, err := os.Stat(filepath.Join(testenv.Root(), "node_modules", "@pluginart", "runtime")); err != nil {
		testenv.Missing(t, "node_modules (npm install)")
	}
	once(t, testenv.Tool(t, "tsc"), "-b")
}

type outcome struct {
	stdout, stderr string
	status         int
}

func run(t *testing.T, dir string, stdin []byte, command ...string) outcome {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 8*patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = dir, bytes.NewReader(stdin), &stdout, &stderr, patience
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return outcome{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

func (o outcome) succeeded(t *testing.T) string {
	t.Helper()
	if o.status != 0 {
		t.Fatalf("exit status %d\n%.4000s\n%s", o.status, o.stdout, o.stderr)
	}
	return o.stdout
}

// together runs subtests, a few at a time. They mostly wait, so t.Parallel would allow too few.
func together(t *testing.T, width int, names []string, test func(t *testing.T, name string)) {
	var running sync.WaitGroup
	slots := make(chan struct{}, width)
	for _, name := range names {
		slots <- struct{}{}
		running.Go(func() {
			t.Run(name, func(t *testing.T) { test(t, name) })
			<-slots
		})
	}
	running.Wait()
}

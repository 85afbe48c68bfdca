package release

import (
	"bytes"
	"context"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/mod/zip"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/cli"
	"github.com/pluginart/pluginart/internal/testenv"
)

var recordFlag = flag.String("record", "", "record the baselines of this `version`")

// patience bounds each program, compilers included.
const patience = 5 * time.Minute

func TestMain(m *testing.M) {
	if len(os.Args) > 1 && standIns[os.Args[1]] != nil {
		os.Exit(runStandIn(os.Args[1], os.Args[2:]))
	}
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func inRepo(path ...string) string { return filepath.Join(testenv.Root(), filepath.Join(path...)) }

// release is the folder of one release's baselines.
type release string

func (r release) path(name string) string { return inRepo("testdata", "released", string(r), name) }

func (r release) read(name string) string { return string(must(os.ReadFile(r.path(name)))) }

func eachRelease(t *testing.T, test func(*testing.T, release)) {
	entries := must(os.ReadDir(inRepo("testdata", "released")))
	if len(entries) == 0 {
		t.Fatal("testdata/released is empty")
	}
	for _, entry := range entries {
		t.Run(entry.Name(), func(t *testing.T) { test(t, release(entry.Name())) })
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}

func command(t *testing.T, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Dir, cmd.Stderr, cmd.WaitDelay = testenv.Root(), t.Output(), time.Minute
	return cmd
}

func run(t *testing.T, args ...string) string {
	t.Helper()
	out, err := command(t, args...).Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", args, err, out)
	}
	return string(out)
}

func pluginart(t *testing.T, args ...string) string {
	t.Helper()
	var stdout, stderr bytes.Buffer
	if code := cli.Run(args, nil, &stdout, &stderr); code != 0 {
		t.Fatalf("pluginart %s: exit %d\n%s", args, code, &stderr)
	}
	return stdout.String()
}

// lost returns the lines of a baseline that no longer hold.
func lost(baseline string, now []string) []string {
	return slices.DeleteFunc(strings.Split(strings.TrimSpace(baseline), "\n"), func(line string) bool {
		return slices.Contains(now, strings.TrimSpace(line))
	})
}

// TestRecord is `make baselines`.
func TestRecord(t *testing.T) {
	if *recordFlag == "" {
		t.Skip("run by make baselines")
	}
	r := release(*recordFlag)
	if _, err := os.Stat(r.path("shelf.fbs")); err != nil {
		t.Fatalf("%v; docs/releasing.md says how to begin a release's folder", err)
	}
	write(t, r.path("api.txt"), strings.Join(publicAPI(t), "\n")+"\n")
	write(t, r.path("cli.txt"), strings.Join(commandLine(cli.Root()), "\n")+"\n")
	write(t, r.path("exports.txt"), strings.Join(exports(), "\n")+"\n")
	write(t, r.path("hash.txt"), pluginart(t, "hash", r.path("shelf.fbs")))
	pluginart(t, "generate", r.path("shelf.fbs"),
		"--go", r.path("go/shelf"), "--python", r.path("python/shelf"), "--typescript", r.path("typescript/shelf"))
	recordExchange(t, r)
}

// The go command refuses a module whose files break its rules for names and sizes.
func TestTheModuleCanBeDownloaded(t *testing.T) {
	checked, _ := zip.CheckDir(testenv.Root())
	for _, bad := range checked.Invalid {
		if name := filepath.ToSlash(bad.Path); !strings.Contains(name, "/.tools/") && !strings.Contains(name, "/node_modules/") {
			t.Error(bad)
		}
	}
	if len(checked.Valid) == 0 {
		t.Error("no files were checked")
	}
	for line := range strings.Lines(string(must(os.ReadFile(inRepo("go.mod"))))) {
		if strings.HasPrefix(line, "replace") || strings.HasPrefix(line, "exclude") {
			t.Errorf("`go install` refuses a module whose go.mod says %q", line)
		}
	}
}

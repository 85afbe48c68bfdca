package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/pluginart/pluginart/internal/sandbox"
	"github.com/pluginart/pluginart/internal/testenv"
)

var update = flag.Bool("update", false, "rewrite the expected output in the scripts")

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"pluginart": main})
}

// TestScripts runs testdata/script. Scripts have $REPO, the user's Go and npm caches, and:
//
//	exits CODE PROGRAM ARGS...   exec, expecting this exit code
//	await FILE                   wait until a background program has made the file
//	doc VERB ARGS...             follow a page of the manual; see [doc]
//	forge DIR                    serve github.com from the git repositories in DIR
//	full                         go on only under -scripts.full
//	need TOOL...                 put tools on PATH, or skip (in CI, fail)
//	only TOOL...                 leave nothing on PATH but pluginart and these
//	[sandbox]                    a condition: this system can enforce one
func TestScripts(t *testing.T) {
	testenv.Slow(t)
	goEnv := goEnvironment(t)
	testscript.Run(t, testscript.Params{
		Dir:                 filepath.Join(testenv.Root(), "testdata", "script"),
		UpdateScripts:       *update,
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			for name, value := range goEnv {
				env.Setenv(name, value)
			}
			keepNPMSettings(env)
			env.Setenv("GORACE", "atexit_sleep_ms=0") // Or each command lingers for a second.
			env.Setenv("REPO", testenv.Root())
			env.Values[scriptT{}] = env.T()
			env.Values[readingKey{}] = new(reading)
			env.Setenv("HOME", filepath.Join(env.WorkDir, ".home"))
			return os.Mkdir(env.Getenv("HOME"), 0o755)
		},
		Condition: func(name string) (bool, error) {
			if name != "sandbox" {
				return false, fmt.Errorf("unknown condition %q", name)
			}
			return sandbox.Check(sandbox.Rights{}) == nil, nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": exits, "await": await, "need": need, "only": only, "doc": doc, "forge": forge, "full": stopUnlessFull,
		},
	})
}

// goFlags make the scripts' builds cheap. With -trimpath, their copies of the runtime compile once.
const goFlags = `-buildvcs=false -trimpath -vet=off "-gcflags=all=-N -l -dwarf=false" "-ldflags=-s -w"`

// goEnvironment also fills the build cache, which scripts that start together would each do.
func goEnvironment(t *testing.T) (env map[string]string) {
	out, err := exec.Command("go", "env", "-json", "GOCACHE", "GOMODCACHE", "GOPATH", "GOPROXY", "GOSUMDB", "GOTOOLCHAIN").Output()
	if err == nil {
		err = json.Unmarshal(out, &env)
	}
	if err != nil {
		t.Fatal(err)
	}
	env["GOFLAGS"], env["CGO_ENABLED"] = goFlags, "0"
	build := exec.Command("go", "build", "./runtime/plugintest")
	build.Dir, build.Env = testenv.Root(), append(os.Environ(), "GOFLAGS="+goFlags, "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return env
}

// keepNPMSettings lets npm reach its registry and its cache as it does outside the script's HOME.
func keepNPMSettings(env *testscript.Env) {
	if home, err := os.UserHomeDir(); err == nil {
		env.Setenv("npm_config_userconfig", filepath.Join(home, ".npmrc"))
		env.Setenv("npm_config_cache", filepath.Join(home, ".npm"))
	}
	for _, variable := range os.Environ() {
		name, value, _ := strings.Cut(variable, "=")
		if lower := strings.ToLower(name); strings.HasPrefix(lower, "npm_config_") || strings.HasSuffix(lower, "_proxy") || name == "NODE_EXTRA_CA_CERTS" {
			env.Setenv(name, value)
		}
	}
}

func exits(ts *testscript.TestScript, neg bool, args []string) {
	if neg || len(args) < 2 {
		ts.Fatalf("usage: exits CODE PROGRAM ARGS...")
	}
	code := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code, err = exit.ExitCode(), nil
	}
	ts.Check(err)
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

func await(ts *testscript.TestScript, _ bool, args []string) {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if _, err := os.Stat(ts.MkAbs(args[0])); err == nil {
			return
		}
	}
	ts.Fatalf("%s did not appear", args[0])
}

// skipper lets testenv skip or fail a script.
type skipper struct {
	testing.TB
	ts *testscript.TestScript
}

func (skipper) Helper() {}

func (s skipper) Fatalf(format string, args ...any) { s.ts.Fatalf(format, args...) }

func (s skipper) Skipf(format string, args ...any) {
	s.ts.Value(scriptT{}).(testscript.T).Skip(fmt.Sprintf(format, args...))
}

type scriptT struct{}

func need(ts *testscript.TestScript, _ bool, tools []string) {
	for _, name := range tools {
		dir := filepath.Dir(testenv.Tool(skipper{ts: ts}, name))
		ts.Setenv("PATH", ts.Getenv("PATH")+string(os.PathListSeparator)+dir)
	}
}

func only(ts *testscript.TestScript, _ bool, tools []string) {
	dir, err := os.MkdirTemp(ts.Getenv("HOME"), "bin")
	ts.Check(err)
	for _, name := range append(tools, "pluginart") {
		path, err := exec.LookPath(name)
		ts.Check(err)
		ts.Check(os.Symlink(path, filepath.Join(dir, filepath.Base(path))))
	}
	ts.Setenv("PATH", dir)
}

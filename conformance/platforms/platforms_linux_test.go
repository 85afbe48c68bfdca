package platforms

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/testenv"
)

var whole = flag.Bool("whole", false, "run all of a package's short tests where only some are chosen")

// suite is a package whose short tests run under an emulator.
type suite struct {
	pkg    string
	chosen []string // nil for all
	skip   []string
}

func TestWindows(t *testing.T) {
	wine(t).check(t,
		suite{pkg: "runtime/host"},
		suite{pkg: "runtime/host/internal/launch"},
		suite{pkg: "runtime/host/internal/supervise"},
		suite{pkg: "runtime/internal/transport"},
		suite{pkg: "runtime/install"},
		suite{pkg: "runtime/server", skip: []string{
			// Wine 8 has no Unix sockets.
			"TestRemotePluginBehavesAsALocalOne/unix", "TestOnlyADeadServersSocketIsReplaced",
			// Its server sometimes keeps a killed process's TCP connection open, which makes a kill look like a freeze.
			"TestKilledReplicaLosesNoIdempotentCall", "TestOtherCallsAreNotRepeated",
		}},
	)
}

// Each start of a process is slow under qemu, so tests that start many are left to -whole.
func TestArm64(t *testing.T) {
	newEmulator(t, "linux", "arm64", "qemu-aarch64").check(t,
		suite{pkg: "runtime/host", chosen: []string{
			"TestEachFailedStartHasItsOwnMessage",
			"TestSharedMemoryIsUsedUnlessItIsTurnedOff",
			"TestACrashFailsItsCallWithTheReasonAndTheNextCallWorks",
			"TestAFrozenOrDisconnectedPluginIsReplaced",
			"TestReloadLosesNoCallAndABadProgramLeavesTheOldOneServing",
			"TestAPluginAndItsChildrenDieWithTheHostAndLeaveNoFiles",
		}},
		suite{pkg: "runtime/host/internal/supervise"},
		suite{pkg: "runtime/internal/transport"},
		suite{pkg: "runtime/install"},
		suite{pkg: "runtime/server", chosen: []string{
			"TestRemotePluginBehavesAsALocalOne",
			"TestChildServesItsParent",
			"TestDrainFinishesOpenCalls",
			"TestASignalRevivesReplacesAndRenamesPlugins",
		}},
	)
}

func (e *emulator) check(t *testing.T, suites ...suite) {
	for _, s := range suites {
		t.Run(s.pkg, func(t *testing.T) {
			t.Parallel()
			e.passes(t, s)
		})
	}
	t.Run("command", func(t *testing.T) {
		t.Parallel()
		cli := e.build(t, "cmd/pluginart", "build")
		t.Run("conformance", func(t *testing.T) { e.conforms(t, cli) })
		t.Run("quickstart", func(t *testing.T) { e.quickStart(t, cli) })
	})
}

func (e *emulator) passes(t *testing.T, s suite) {
	args := []string{"-test.short", "-test.v", "-test.timeout=6m"}
	if s.skip != nil {
		args = append(args, "-test.skip="+strings.Join(s.skip, "|"))
	}
	if s.chosen != nil && !*whole {
		args = append(args, "-test.run=^("+strings.Join(s.chosen, "|")+")$")
	}
	output := e.emulated(t, filepath.Join(testenv.Root(), s.pkg), e.build(t, s.pkg, "test", "-c", "-vet=off"), args...)
	passed, skipped := strings.Count(output, "\n--- PASS"), strings.Count(output, "\n--- SKIP")
	if t.Logf("%d tests passed, %d skipped", passed, skipped); passed == 0 {
		t.Error(output)
	}
	for _, name := range s.chosen {
		if !strings.Contains(output, "--- PASS: "+name+" ") {
			t.Errorf("%s did not run", name)
		}
	}
}

func (e *emulator) conforms(t *testing.T, cli string) {
	output := e.emulated(t, e.dir, cli, "conform", "--format=json", "--timeout=1m", "--", "./"+filepath.Base(e.build(t, "conformance/go", "build")))
	passed, skipped := strings.Count(output, `"status":"passed"`), strings.Count(output, `"status":"skipped"`)
	// Only the two rules that send signals may be left out.
	if t.Logf("%d rules passed, %d skipped", passed, skipped); passed == 0 || skipped > 2 || skipped > 0 && e.goos != "windows" {
		t.Error(output)
	}
}

// quickStart follows the README. The go command is this machine's, so it runs
// the manifest's build command as it stands, and writes a program with no ".exe".
func (e *emulator) quickStart(t *testing.T, cli string) {
	dir := t.TempDir()
	e.emulated(t, dir, cli, "new", "hello")
	dir = filepath.Join(dir, "hello")
	m, err := manifest.Load(filepath.Join(dir, manifest.FileName))
	must(t, err)
	e.run(t, dir, m.Plugins[0].Build...)
	plugin, host := filepath.Join(dir, "bin", "hello"), filepath.Join(dir, "bin", "host"+e.extension)
	must(t, os.Rename(plugin, e.image(plugin)))
	e.wrap(t, plugin)
	e.run(t, dir, "go", "build", "-ldflags=-s -w", "-o", e.image(host), "./host")

	greet := func() {
		t.Helper()
		wantGreeting(t, e.emulated(t, dir, cli, greeting...))
		wantGreeting(t, e.emulated(t, dir, host))
	}
	greet()
	e.serve(t, cli, dir)
	must(t, os.WriteFile(m.Path, []byte(releasedStarter), 0o600))
	greet()
	if e.extension != "" { // As `pluginart build` names it there.
		must(t, os.Rename(plugin, plugin+e.extension))
		greet()
		e.ship(t, cli, dir)
	}
}

// serve offers the starter that is built in dir on loopback, and calls it from another folder.
func (e *emulator) serve(t *testing.T, cli, dir string) {
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	server := e.command(ctx, dir, log, e.runner, e.image(cli), "serve", "--listen=127.0.0.1:0")
	must(t, server.Start())
	defer func() {
		must(t, errors.Join(server.Process.Signal(os.Interrupt), server.Wait(), log.Close()))
	}()
	var address [][]byte
	testenv.Eventually(t, "the server listens", func() bool {
		text, _ := os.ReadFile(log.Name())
		address = regexp.MustCompile(`msg=serving address=(\S+) `).FindSubmatch(text)
		return address != nil
	})
	user := t.TempDir()
	must(t, os.WriteFile(filepath.Join(user, manifest.FileName), fmt.Appendf(nil, "version = 1\n[[plugins]]\nname = \"hello\"\naddress = %q\n", address[1]), 0o600))
	wantGreeting(t, e.emulated(t, user, cli, greeting...))
}

// ship packages the starter that is built in dir, and installs it in another folder.
// It is not for qemu, where the package would hold the script and not the program.
func (e *emulator) ship(t *testing.T, cli, dir string) {
	withoutBuild, _, _ := strings.Cut(releasedStarter, "build =")
	must(t, os.WriteFile(filepath.Join(dir, manifest.FileName), []byte(withoutBuild), 0o600))
	e.emulated(t, dir, cli, "keygen", "me.key")
	e.emulated(t, dir, cli, "package", "hello", "--version=1.0.0", "--sign=me.key")
	user := filepath.Join(filepath.Dir(dir), "user")
	must(t, os.Mkdir(user, 0o700))
	e.emulated(t, user, cli, "install", `..\hello\dist`, `--key=..\hello\me.key.pub`, "--yes", "--no-sandbox")
	wantGreeting(t, e.emulated(t, user, cli, greeting...))
	if text, _ := os.ReadFile(filepath.Join(user, manifest.FileName)); !strings.Contains(string(text), `source = "../hello/dist"`) {
		t.Errorf("this manifest would not work on another system:\n%s", text)
	}
	e.emulated(t, user, cli, "remove", "hello")
	if left, err := filepath.Glob(filepath.Join(user, ".pluginart", "installed", "*", "*")); err != nil || left != nil {
		t.Errorf("remove leaves %v, %v", left, err)
	}
}

var greeting = []string{"call", "hello", "Greet", `{"name":"Ada"}`}

func wantGreeting(t *testing.T, output string) {
	t.Helper()
	if !strings.Contains(output, "Hello, Ada!") {
		t.Errorf("no greeting in:\n%s", output)
	}
}

// releasedStarter is the manifest that `pluginart new hello` wrote in v0.1.0.
const releasedStarter = `version = 1

[[contracts]]
schema = "schema/hello.fbs"
go = "gen/hello"

[[plugins]]
name = "hello"
path = "./bin/hello"
build = ["go", "build", "-o", "bin/hello", "./plugin"]
`

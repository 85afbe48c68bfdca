//go:build unix

package nushell_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/cli"
	"github.com/pluginart/pluginart/internal/testenv"
)

const patience = 2 * time.Minute

// TestMain makes the test binary both the pluginart command and the plugin.
func TestMain(m *testing.M) {
	switch {
	case len(os.Args) > 1 && os.Args[1] == "bridge":
		os.Exit(cli.Run(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
	case len(os.Args) > 1 && os.Args[1] == "probe":
		serveProbe()
	}
	os.Exit(m.Run())
}

// project is a folder with a manifest and an installed launcher.
type project struct {
	*testing.T
	dir, launcher string
	shell         string // the name of the Nushell that runs
}

func newProject(t *testing.T, name string) *project {
	t.Parallel()
	root, err := filepath.EvalSymlinks(t.TempDir())
	p := &project{T: t, shell: "nu", dir: filepath.Join(root, "it's a $dir")}
	p.check(err)
	p.check(os.Mkdir(p.dir, 0o755))
	p.writeManifest(name, self(t))
	out, code := p.pluginart(name, "--install", filepath.Join(root, "bin"))
	if code != 0 {
		t.Fatal(out)
	}
	p.launcher = strings.TrimSpace(out)
	return p
}

func self(t *testing.T) string {
	path, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func (p *project) check(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

func (p *project) path(name string) string { return filepath.Join(p.dir, name) }

func (p *project) writeManifest(name, program string) {
	p.check(os.WriteFile(p.path("pluginart.toml"), fmt.Appendf(nil, `version = 1
[[plugins]]
name = %q
path = %q
args = ["probe"]
env = { GORACE = "atexit_sleep_ms=0" }
config = { greeting = "Hello", mark = "!" }
startup_timeout = "2m"
health_interval = "1m"
max_restarts = 0
`, name, program), 0o644))
}

func (p *project) pluginart(args ...string) (string, int) {
	var out bytes.Buffer
	code := cli.Run(append([]string{"bridge", "nushell", "--manifest", p.path("pluginart.toml")}, args...), nil, &out, &out)
	return out.String(), code
}

func (p *project) command(program string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	p.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.WaitDelay = p.dir, patience
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + p.dir, "SECRET=hunter2", "NO_COLOR=1", "GORACE=atexit_sleep_ms=0"}
	return cmd
}

// nu returns a Nushell that has loaded the plugin and runs the script.
func (p *project) nu(script string) *exec.Cmd {
	return p.command(testenv.Tool(p.T, p.shell), "-n", "--plugins", `["`+p.launcher+`"]`, "-c", script)
}

// run returns what a command printed. Since the bridge inherits stderr, it also waits for that to exit.
func (p *project) run(cmd *exec.Cmd) (stdout, stderr string, err error) {
	var out, errs bytes.Buffer
	cmd.Stdout, cmd.Stderr = &out, &errs
	err = cmd.Run()
	if strings.Contains(errs.String(), "DATA RACE") {
		p.Error(errs.String())
	}
	return strings.TrimSpace(out.String()), errs.String(), err
}

// expect runs expressions in one Nushell. Each is followed by its value as NUON,
// or by "error: " and a part of the message.
func (p *project) expect(pairs ...string) (stderr string) {
	p.Helper()
	var script strings.Builder
	for i := 0; i < len(pairs); i += 2 {
		fmt.Fprintf(&script, "print (try { do { %s } | to nuon } catch {|e| 'error: ' + ($e.msg | lines | str join ' ') })\n", pairs[i])
	}
	stdout, stderr, err := p.run(p.nu(script.String()))
	lines := strings.Split(stdout, "\n")
	if err != nil || len(lines) != len(pairs)/2 {
		p.Fatalf("nu: %v\n%s\n%s", err, stdout, stderr)
	}
	for i, got := range lines {
		want := pairs[2*i+1]
		part, fails := strings.CutPrefix(want, "error: ")
		if got != want && (!fails || !strings.HasPrefix(got, "error: ") || !strings.Contains(got, part)) {
			p.Errorf("%s\n got %s\nwant %s", pairs[2*i], got, want)
		}
	}
	return stderr
}

func (p *project) await(what string, done func() bool) {
	p.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (p *project) has(name string) bool {
	_, err := os.Stat(p.path(name))
	return err == nil
}

func (p *project) contains(text string, parts ...string) {
	p.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			p.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

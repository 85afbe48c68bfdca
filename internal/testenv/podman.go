package testenv

import (
	"crypto/rand"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// Podman is a container engine that works.
type Podman struct {
	// Engine and RunArgs are the manifest's engine and run_args. They suit machines
	// whose own limits are below Podman's defaults.
	Engine, RunArgs []string
}

// Containers returns Podman, once it has started a container. Where it is installed
// but may not do that, as inside many containers, the test skips even in CI.
func Containers(t testing.TB) *Podman {
	t.Helper()
	p := &Podman{
		Engine:  []string{Tool(t, "podman"), "--runtime", Tool(t, "runc")},
		RunArgs: []string{"--ulimit", "nofile=1024:1024", "--ulimit", "nproc=1024:1024"},
	}
	image := p.NewImage(t)
	out, err := p.Command("build", "--tag", image, ProgramContext(t, Tool(t, "true"))).CombinedOutput()
	if err == nil {
		run := []string{"run", "--rm", "--pull=never", "--network=none", "--memory=64m", "--cpus=1"}
		out, err = p.Command(slices.Concat(run, p.RunArgs, []string{image})...).CombinedOutput()
	}
	if err != nil {
		t.Skipf("skipped: podman cannot start containers here: %v\n%s", err, out)
	}
	return p
}

// Command returns a command of the engine.
func (p *Podman) Command(args ...string) *exec.Cmd {
	return exec.Command(p.Engine[0], slices.Concat(p.Engine[1:], args)...)
}

// Run runs a command of the engine that must succeed, and returns its output.
func (p *Podman) Run(t testing.TB, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := p.Command(args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("podman %q: %v\n%s", args, err, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// NewImage returns an unused name for an image, which is removed when the test ends.
func (p *Podman) NewImage(t testing.TB) string {
	image := "localhost/pluginart-test-" + strings.ToLower(rand.Text())
	t.Cleanup(func() { _ = p.Command("rmi", image).Run() }) // It may never have been built.
	return image
}

// ProgramContext returns a folder to build an image from, which runs a program of
// this machine. It needs no base image, as it has the program's libraries.
func ProgramContext(t testing.TB, program string) string {
	t.Helper()
	dir := t.TempDir()
	libraries, _ := exec.Command(Tool(t, "ldd"), program).Output() // It fails on a static program.
	sources := map[string]string{"program": program}
	for _, library := range regexp.MustCompile(`/\S+`).FindAllString(string(libraries), -1) {
		sources[library] = library
	}
	write := func(path string, data []byte, err error) {
		if err == nil {
			err = os.MkdirAll(filepath.Dir(path), 0o755)
		}
		if err == nil {
			err = os.WriteFile(path, data, 0o755)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	for to, from := range sources {
		data, err := os.ReadFile(from)
		write(filepath.Join(dir, "root", to), data, err)
	}
	// The name keeps images that are built side by side from sharing, and removing, a layer.
	write(filepath.Join(dir, "root", rand.Text()), nil, nil)
	write(filepath.Join(dir, "Dockerfile"), []byte("FROM scratch\nCOPY root /\nENTRYPOINT [\"/program\"]\n"), nil)
	return dir
}

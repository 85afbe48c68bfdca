package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
)

// TestTheDockerfileOfANewProjectWorks does what the Dockerfile's own comment says.
func TestTheDockerfileOfANewProjectWorks(t *testing.T) {
	podman, dir, env := testenv.Containers(t), t.TempDir(), os.Environ()
	for name, value := range goEnvironment(t) {
		env = append(env, name+"="+value)
	}
	run := func(program string, args ...string) string {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Dir, cmd.Env = dir, env
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%s %q: %v\n%s", program, args, err, out)
		}
		return string(out)
	}
	run("pluginart", "new", "hello")
	dir = filepath.Join(dir, "hello")
	run("sh", "-ec", regexp.MustCompile(`CGO_ENABLED=0 .*`).FindString(run("cat", "Dockerfile")))
	image := podman.NewImage(t)
	podman.Run(t, "build", "--tag", image, dir)

	engine, _ := json.Marshal(podman.Engine)
	runArgs, _ := json.Marshal(podman.RunArgs)
	keys := fmt.Sprintf("image = %q\nengine = %s\nrun_args = %s\nstartup_timeout = \"90s\"\nshutdown_timeout = \"90s\"", image, engine, runArgs)
	manifest := strings.Replace(run("cat", "pluginart.toml"), `path = "./bin/hello"`, keys, 1)
	if err := os.WriteFile(filepath.Join(dir, "pluginart.toml"), []byte(manifest), 0o600); err != nil {
		t.Fatal(err)
	}
	if out := run("pluginart", "call", "hello", "Greet", `{"name":"Ada"}`); !strings.Contains(out, "Hello, Ada") {
		t.Errorf("the call printed %q", out)
	}
}
